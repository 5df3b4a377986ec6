import { Refusal } from "../support/errors.ts";
import { baseName } from "../support/file-names.ts";
import { remembered } from "../support/remembered.ts";
import { plural, someOf, sortedSet } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";
import { type Method, VMLINUX } from "./core/result.ts";
import type { Copy } from "./holdings.ts";
import type { Binary, SourceMap } from "./map/binary.ts";
import type { KernelImage } from "./map/kernel-image.ts";
import { stemOf, stringsMap } from "./map/strings.ts";

/** A map that the user gave. */
export interface GivenMap extends SourceMap {
  method: Method;
  /** As messages name it, such as `--symbols linux-dbg.deb`. */
  name: string;
}

/** One kernel of an image, with all that the image holds of it. */
export interface HeldKernel {
  version: string;
  copies: Copy[];
  images: (KernelImage & { path: string })[];
  /** The modules that it was built with, and the paths of those that are built in. */
  shipped: string[];
  builtIn: string[];
}

/** Which module has which source file, in the very build that an image holds. */
export interface Knowledge {
  method: Method;
  /** Those that the user gave, and that are of this kernel. */
  used: GivenMap[];
  binaries: Binary[];
  /** All that have a holder. */
  files: string[];
  holdersOf(file: string): string[];
  /** Those that may have the file. */
  suspectsOf(file: string): string[];
  /** The paths of the map that may stand for the file. */
  spellingsOf(file: string): string[];
  /** Why a file that no binary names may be in one all the same. Absent where every binary has line tables. */
  gap?: string;
  /** Files of this kernel's name that are of another build. */
  otherBuilds: string[];
}

/** Its source is kmodtrim's own, and has no file of the kernel's. */
const OURS = "emlog";

/** Symbols come before a stock. With neither, the image's own modules say what they can. */
export function knowledgeOf(kernel: HeldKernel, given: readonly GivenMap[], warn: Warn): Knowledge {
  const ids = new Set(kernel.copies.map(({ binary }) => binary?.id));
  const releases = new Set([kernel.version, ...ownModules(kernel).map(({ binary }) => binary?.release)]);
  const isOfKernel = (binary: Binary): boolean => ids.has(binary.id) || releases.has(binary.release ?? "");
  const used = given.filter(({ binaries }) => binaries.some(isOfKernel));
  const method = used.some((map) => map.method === "symbols") ? "symbols" : "strings";
  const isOwn = (binary: Binary): boolean => binary.release === undefined || isOfKernel(binary);
  const otherBuilds = used.flatMap((map) => checkBuild(kernel, map, map.binaries.filter(isOwn)));
  const maps = used.length > 0 ? used.filter((map) => map.method === method) : [ownMap(kernel)];

  // A kernel has about a million pairs of a file and a module, and a run asks for a few of them.
  const namesIn = (side: "holders" | "suspects"): ((file: string) => string[]) => {
    const tables = maps.map((map) => ({
      names: map.binaries.map((binary) => (isOwn(binary) ? binary.name : [])),
      byFile: new Map(map[side]),
    }));
    return (file) =>
      tables.flatMap(({ names, byFile }) => byFile.get(file)?.flatMap((index) => names[index] ?? []) ?? []);
  };
  const files = maps.flatMap((map) => {
    const own = map.binaries.map(isOwn);
    return map.holders.flatMap(([file, indexes]) => (indexes.some((index) => own[index]) ? file : []));
  });
  const binaries = maps.flatMap((map) => map.binaries.filter(isOwn));
  const holdersOf = namesIn("holders");
  // A map may lack the kernel itself, and then the image's own says what it can.
  const hasKernel = binaries.some(({ name, id, banner }) => name === VMLINUX && (id || banner));
  const inKernel = new Map(hasKernel ? [] : stringsMap([], kernel.builtIn, kernel.images[0]).holders);
  return {
    method,
    used,
    binaries,
    files,
    holdersOf: (file) => [...holdersOf(file), ...(inKernel.has(file) ? [VMLINUX] : [])],
    suspectsOf: namesIn("suspects"),
    spellingsOf: spellingsAmong(files),
    gap: gapIn(kernel, binaries, method, warn),
    otherBuilds,
  };
}

/** A compiler that ran in another folder than the source's top wrote more of a file's path, or less. */
function spellingsAmong(files: readonly string[]): (file: string) => string[] {
  const byName = new Map<string, string[]>();
  for (const file of files) remembered(byName, baseName(file), () => []).push(file);
  return (file) =>
    (byName.get(baseName(file)) ?? []).filter((other) => other.endsWith(`/${file}`) || file.endsWith(`/${other}`));
}

/** Those that lie where the kernel's own package put them. */
const ownModules = ({ copies }: HeldKernel): Copy[] =>
  copies.filter(({ tree, version, file }) => tree.path === undefined && version && inTreeStem(file, version));

export const inTreeStem = (file: string, version = ""): string | undefined => {
  const at = file.indexOf(`/${version}/kernel/`);
  return at < 0 ? undefined : stemOf(file.slice(at + version.length + 1));
};

function ownMap(kernel: HeldKernel): SourceMap {
  const modules = kernel.copies.flatMap(({ binary, signs, file, version }) => {
    const stem = inTreeStem(file, version);
    return binary && signs && stem ? [[binary.id, { ...binary, signs, stem }] as const] : [];
  });
  return stringsMap([...new Map(modules).values()], kernel.builtIn, kernel.images[0]);
}

/** Refuses a map of another build. It gives the kernel files that are of another build, where some are of this one. */
function checkBuild(kernel: HeldKernel, { name, method }: GivenMap, binaries: readonly Binary[]): string[] {
  const refusal = (cause: string): Refusal =>
    new Refusal(
      "wrong-kernel",
      `${name} is of another build than kernel ${kernel.version}: ${cause}`,
      `give the ${method === "symbols" ? "debug package" : "package"} of the very version that the image has`,
    );
  const ids = new Set(binaries.map(({ id }) => id));
  const names = new Set(binaries.map((binary) => binary.name));
  const other = ownModules(kernel).find(({ binary }) => binary && names.has(binary.name) && !ids.has(binary.id));
  if (other) throw refusal(`${other.tree.image.describe(other.file)} has another build ID`);

  const kernels = binaries.filter((binary) => binary.name === VMLINUX);
  const fits = ({ buildIds, banner }: KernelImage): boolean =>
    kernels.some((each) =>
      each.id && buildIds.length > 0 ? buildIds.includes(each.id) : (each.banner ?? banner) === banner,
    );
  const others = kernels.length > 0 ? kernel.images.filter((each) => !fits(each)) : [];
  if (others[0] && others.length === kernel.images.length) throw refusal(`${others[0].path} is not its vmlinux`);
  const isConfirmed =
    kernel.copies.some(({ binary }) => binary && ids.has(binary.id)) ||
    (kernels.length > 0 && kernel.images.length > 0);
  if (!isConfirmed) throw refusal("neither a module nor a kernel in the image shows that they are the same");
  return others.map(({ path }) => path);
}

function gapIn(kernel: HeldKernel, binaries: readonly Binary[], method: Method, warn: Warn): string | undefined {
  const [ids, names] = [new Set(binaries.map(({ id }) => id)), new Set(binaries.map(({ name }) => name))];
  const lacking = [VMLINUX, ...kernel.shipped].filter((name) => !names.has(name));
  if (lacking.length > 0) {
    warn(
      "cves-unmapped",
      method === "symbols"
        ? `the symbols of ${kernel.version} lack ${someOf(lacking, 4)}, so no header and no unbuilt file is cleared; ` +
            "give the whole debug package"
        : `nothing says what was in ${plural(lacking.length, "module")} of ${kernel.version}, so no CVE in them is ` +
            "cleared; give --from the unpruned image or the kernel's package, or --symbols",
    );
  }
  const strangers = sortedSet(
    kernel.copies.flatMap(({ binary, name }) => {
      const own = binary?.name ?? name;
      // A namesake of one of the kernel's own, such as a vendor's newer driver, may be built from more files.
      const isKnown = binary ? ids.has(binary.id) : names.has(own);
      return isKnown || own === OURS || lacking.includes(own) ? [] : own;
    }),
  );
  if (strangers.length > 0) {
    warn(
      "cves-foreign-module",
      `${kernel.version} has modules that are not of its own build, and that may hold any of its source: ` +
        `${someOf(strangers)}; no file that they name, no header and no unbuilt file is cleared`,
    );
  }
  if (method === "strings") return "only --symbols shows which modules have it";
  const [unmapped] = [...lacking, ...strangers];
  return unmapped && `it may be in ${unmapped}, which has no symbols`;
}
