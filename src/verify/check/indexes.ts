import type { Image } from "../../image/image.ts";
import { programPaths } from "../../image/programs.ts";
import { parseModulesDep } from "../../modules/depmod.ts";
import type { Kernel, ModuleFile } from "../../modules/kernels.ts";
import { goesWithoutIndex, usesKmodloader } from "../../modules/loader.ts";
import { valuesOf } from "../../modules/modinfo.ts";
import { moduleName, normalAlias } from "../../modules/names.ts";
import { Refusal } from "../../support/errors.ts";
import { baseName } from "../../support/file-names.ts";
import { remembered } from "../../support/remembered.ts";
import { someOf, sortedSet } from "../../support/text.ts";
import { parseBinaryIndex } from "./binary-index.ts";
import { type Finding, failure, type Verdict } from "./finding.ts";
import type { ReadModule } from "./modules.ts";

type Pairs = [key: string, value: string][];

/** What the indexes should say. */
interface Truth {
  /** The files that modprobe should load. */
  files: readonly ModuleFile[];
  /** Those of them that could be read. */
  modules: readonly ReadModule[];
}

const INDEXES: [name: string, faults: (pairs: Pairs, truth: Truth) => Iterable<string>][] = [
  ["modules.dep", dependencyFaults],
  ["modules.alias", aliasFaults],
  ["modules.symbols", symbolFaults],
];

/** Compares the text and the binary indexes with the modules themselves, which is much quicker than depmod. */
export function* checkIndexes(image: Image, kernel: Kernel, truth: Truth): Iterable<Verdict> {
  if (goesWithoutIndex(image, kernel) || usesKmodloader(image)) return;
  const has = (name: string): boolean => image.stat(`${kernel.folder}/${name}`) !== undefined;
  // BusyBox reads only the text indexes, or one of its own.
  const isBusyBox = programPaths(image, "modprobe").some((path) => baseName(image.realPath(path)) === "busybox");
  if (isBusyBox && has("modules.dep.bb")) {
    yield { kind: "index", message: "the index: modules.dep.bb is BusyBox's own, and it rebuilds that itself" };
    return;
  }
  const fix = `run depmod ${kernel.version} in the image; kmodtrim prune rebuilds the indexes too`;
  const stale = (name: string, fault: string): Finding => failure("index", name, `${name} ${fault}`, fix);
  const required = isBusyBox
    ? ["modules.dep"]
    : ["modules.dep", "modules.alias", "modules.dep.bin", "modules.alias.bin", "modules.symbols.bin"];
  if (!isBusyBox && has("modules.builtin")) required.push("modules.builtin.bin");
  for (const name of truth.files.length > 0 ? required : [])
    if (!has(name)) yield stale(name, "is missing, so modprobe can't look modules up in it");

  for (const [text, faults] of INDEXES) {
    for (const name of isBusyBox ? [text] : [text, `${text}.bin`]) {
      const bytes = image.read(`${kernel.folder}/${name}`);
      if (!bytes) continue;
      try {
        for (const fault of faults(pairsOf(name, bytes), truth)) yield stale(name, `is stale: ${fault}`);
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        yield stale(name, `is damaged: ${error.message}, so modprobe can't use it`);
      }
    }
  }
  const softdeps = new Set(image.readText(`${kernel.folder}/modules.softdep`)?.match(/(?<=^softdep )\S+/gm));
  const unlisted = truth.modules.filter(
    ({ name, info }) => valuesOf(info, "softdep").length > 0 && !softdeps.has(name),
  );
  if (!isBusyBox && has("modules.dep.bin") && unlisted.length > 0)
    yield stale("modules.softdep", `is stale: it lacks ${namesOf(unlisted)}, whose soft dependencies will not load`);
}

/** A path with its dependencies' paths, or an alias with its module. */
function pairsOf(name: string, bytes: Buffer): Pairs {
  if (name === "modules.dep") return [...parseModulesDep(bytes)];
  if (!name.endsWith(".bin")) {
    const lines = bytes.toString().matchAll(/^alias (.*) (\S+)$/gm);
    return Array.from(lines, ([, alias = "", module = ""]) => [alias, module]);
  }
  const pairs = parseBinaryIndex(bytes);
  if (name !== "modules.dep.bin") return pairs;
  return [...parseModulesDep(Buffer.from(pairs.map(([, line]) => line).join("\n"), "latin1"))];
}

function namesOf(modules: readonly { name: string }[]): string {
  return someOf(sortedSet(modules.map(({ name }) => name)));
}

function* dependencyFaults(pairs: Pairs, { files, modules }: Truth): Iterable<string> {
  const listed = new Map(pairs);
  const paths = new Set(files.map(({ path }) => path));
  const surplus = [...listed.keys()].filter((path) => !paths.has(path)).sort();
  if (surplus.length > 0)
    yield `it lists ${someOf(surplus, 4)}, which modprobe will fail to open, or should not choose`;
  const unlisted = files.filter(({ path }) => !listed.has(path));
  if (unlisted.length > 0) yield `it lacks ${namesOf(unlisted)}, which modprobe will not find`;

  const exporters = new Map<string, string[]>();
  for (const { name, exported } of modules)
    for (const symbol of exported.keys()) remembered(exporters, symbol, () => []).push(name);
  const incomplete = modules.filter(({ name, path, needed }) => {
    if (!listed.has(path)) return false;
    const loaded = new Set([name, ...(listed.get(path)?.match(/\S+/g) ?? []).map(moduleName)]);
    return [...needed.keys()].some((symbol) => exporters.get(symbol)?.every((exporter) => !loaded.has(exporter)));
  });
  if (incomplete.length > 0)
    yield `it lacks dependencies of ${namesOf(incomplete)}, which will fail with "Unknown symbol"`;
}

function* aliasFaults(pairs: Pairs, truth: Truth): Iterable<string> {
  yield* symbolFaults(pairs, truth);
  const listed = new Set(pairs.map(([alias, module]) => `${normalAlias(alias)} ${normalAlias(module)}`));
  // depmod leaves out an alias with unpaired brackets.
  const isIndexed = (alias: string): boolean => alias !== "" && !/[[\]]|[^ -~]/.test(alias.replace(/\[[^\]]*\]/g, ""));
  const incomplete = truth.modules.filter(({ name, info }) =>
    valuesOf(info, "alias").some((alias) => !listed.has(`${normalAlias(alias)} ${name}`) && isIndexed(alias)),
  );
  if (incomplete.length > 0) yield `it lacks aliases of ${namesOf(incomplete)}, which will not load on demand`;
}

function* symbolFaults(pairs: Pairs, { files }: Truth): Iterable<string> {
  const names = new Set(files.map(({ name }) => name));
  const gone = sortedSet(pairs.map(([, module]) => normalAlias(module))).filter((name) => !names.has(name));
  if (gone.length > 0) yield `it leads modprobe to ${someOf(gone)}, which the image doesn't have`;
}
