import { Refusal } from "../support/errors.ts";
import { parentOf } from "../support/file-names.ts";
import type { Warn } from "../support/warnings.ts";
import { compareVersions, isSameSeries } from "./core/versions.ts";
import type { Facts } from "./judge.ts";
import type { Knowledge } from "./knowledge.ts";
import type { SourceList } from "./map/source.ts";
import type { Upstream } from "./release.ts";

/** By ELF's e_machine, the folders of arch/ that a kernel may take files from. */
const ARCHITECTURES: Record<number, string[]> = {
  3: ["x86"],
  8: ["mips"],
  20: ["powerpc"],
  21: ["powerpc"],
  22: ["s390"],
  40: ["arm"],
  62: ["x86"],
  183: ["arm64", "arm"],
  243: ["riscv"],
  258: ["loongarch"],
};
/** Boot code, the vDSO and the EFI stub are built from these with no line tables, and macros leave no trace. */
const BUILT_UNSEEN = /^(arch|include|lib|tools|scripts|rust|usr|drivers\/firmware\/efi\/libstub)\//;

/** The source of a kernel among those that the user gave. One of another series is none of its. */
export function sourceFor(sources: readonly SourceList[], { version }: Upstream): SourceList | undefined {
  const fitting = sources.filter((source) => !source.version || isSameSeries(source.version, version));
  return fitting.find((source) => source.version && compareVersions(source.version, version) === 0) ?? fitting[0];
}

/** Judges the files that no line table names. Only the source tells one that was not built from one that was renamed. */
export function unbuiltJudge(
  { binaries, files, method }: Knowledge,
  source: SourceList | undefined,
  upstream: Upstream,
  warn: Warn,
): Facts["unbuilt"] {
  const unknown = (file: string, why: string) =>
    ({ status: "unknown", evidence: `${file} is in no line table, but ${why}` }) as const;
  if (!source || method !== "symbols")
    return (file) => unknown(file, "only --source shows whether it had another name");
  if (source.version && (compareVersions(source.version, upstream.version) !== 0 || !upstream.isSure)) {
    const cause = `--source ${source.name} is of Linux ${source.version.join(".")}`;
    warn(
      "cves-unmapped",
      `${cause}, and the kernel of ${upstream.version.join(".")}, so nothing is called not built; give that version's source`,
    );
    return (file) => unknown(file, cause);
  }
  const built = files.filter((file) => /(?<!\.mod)\.c$/.test(file));
  if (built.filter((file) => source.files.has(file)).length * 2 <= built.length) {
    throw new Refusal(
      "wrong-kernel",
      `--source ${source.name} lacks most of the files that the symbols name, such as ${built.find((file) => !source.files.has(file))}`,
      "give the whole source of the image's kernel",
    );
  }

  const stated = binaries.map(({ machine }) => ARCHITECTURES[machine]);
  const own = new Set([...stated.flat(), ...files.map(architectureOf)]);
  const builtFolders = new Set([...new Set(files.map((file) => `${parentOf(file)}/`))].flatMap(foldersOf));
  const codeFolders = new Set([...source.files].flatMap((file) => (file.endsWith(".c") ? parentOf(file) : [])));
  const unbuilt = (file: string, why: string) => ({ status: "not-built", evidence: `${file} ${why}` }) as const;
  return (file) => {
    const architecture = architectureOf(file);
    // One architecture's device trees may include another's.
    if (architecture && !own.has(architecture) && stated.every(Boolean) && !file.includes("/dts/"))
      return unbuilt(file, "is of another architecture");
    if (!source.files.has(file)) return unknown(file, "the source has no such file, so it may have had another name");
    if (BUILT_UNSEEN.test(file)) return unknown(file, "code from its folder may be built without one");
    const isPrivateHeader = file.endsWith(".h") && codeFolders.has(parentOf(file)) && !builtFolders.has(parentOf(file));
    if (file.endsWith(".c") || isPrivateHeader)
      return unbuilt(file, "is in the kernel's source, and in the DWARF line tables of neither vmlinux nor any module");
    return unknown(file, "a file of its kind may be used without one");
  };
}

const architectureOf = (file: string): string | undefined => /^arch\/([^/]+)\//.exec(file)?.[1];

/** Each folder above a file. */
const foldersOf = (file: string): string[] => Array.from(file.matchAll(/\//g), ({ index }) => file.slice(0, index));
