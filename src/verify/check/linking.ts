import { gunzipSync } from "node:zlib";
import type { Image } from "../../image/image.ts";
import { hasModule, renamedFrom } from "../../modules/catalog.ts";
import { mismatchOf, targetOf } from "../../modules/compatibility.ts";
import type { Kernel } from "../../modules/kernels.ts";
import { declaredDependencies } from "../../modules/modinfo.ts";
import { moduleName } from "../../modules/names.ts";
import type { Crcs } from "../../modules/symbols.ts";
import type { Context } from "../../needs/index.ts";
import { restoreAdvice } from "../../plan/absence.ts";
import { describeError } from "../../support/errors.ts";
import { LIMITS } from "../../support/limits.ts";
import { remembered } from "../../support/remembered.ts";
import { someOf, sortedSet } from "../../support/text.ts";
import type { Warn } from "../../support/warnings.ts";
import { failure, type Verdict } from "./finding.ts";
import type { ReadModule } from "./modules.ts";

/** Whether the kernel would take each module: its build, its dependencies, its symbols and their CRCs. */
export function* checkLinking(context: Context, modules: readonly ReadModule[]): Iterable<Verdict> {
  const { catalog, warn } = context;
  const { image } = catalog;
  const shipped = modules.filter(({ path }) => path.startsWith("kernel/"));
  const builds = (shipped.length > 0 ? shipped : modules).map(({ build }) => build);
  const target = targetOf(image, catalog, builds);
  const rebuild = `rebuild it against the headers of ${catalog.version}, or reinstall it from that kernel's package`;
  const fitting: ReadModule[] = [];
  for (const module of modules) {
    const mismatch = mismatchOf(module.build, target);
    if (!mismatch || mismatch.kind === "release") fitting.push(module);
    // Red Hat links modules there on purpose, once their CRCs agree.
    if (!mismatch || (mismatch.kind === "release" && module.path.startsWith("weak-updates/"))) continue;
    const outcome = mismatch.kind === "release" ? "it loads only if every CRC agrees" : "the kernel will refuse it";
    const kind = mismatch.kind === "machine" ? "machine" : "vermagic";
    yield failure(kind, module.name, `${module.path} ${mismatch.cause}, so ${outcome}`, rebuild);
  }

  const kernel = readKernelSymbols(image, catalog, warn);
  const provided: Crcs = new Map([...(kernel.exported ?? []), ...modules.flatMap(({ exported }) => [...exported])]);
  yield* checkDependencies(context, fitting, provided, kernel, rebuild);
  yield* checkCrcs(fitting, provided, kernel, rebuild);
}

function* checkDependencies(
  { system, catalog }: Context,
  modules: readonly ReadModule[],
  provided: Crcs,
  kernel: KernelSymbols,
  rebuild: string,
): Iterable<Verdict> {
  const adviceOn = (names: string[]): string => restoreAdvice(catalog, names, names, system.packages());
  const dependents = new Map<string, string[]>();
  for (const { name, info, needed } of modules) {
    const unresolved = [...needed.keys()].filter((symbol) => !provided.has(symbol));
    const declared = declaredDependencies(info);
    const exporters = unresolved.flatMap((symbol) => kernel.exporters.get(symbol) ?? []);
    const missing = sortedSet([...declared, ...exporters]).filter(
      (other) => !hasModule(catalog, other) && renamedFrom(catalog, other).length === 0,
    );
    for (const other of missing) remembered(dependents, other, () => []).push(name);

    const unknown = unresolved.filter((symbol) => kernel.exported || kernel.exporters.has(symbol)).sort();
    if (unknown.length === 0) continue;
    yield failure(
      "symbol",
      name,
      `${name} needs ${someOf(unknown, 4)}, which neither the kernel nor a module exports, so it will not load`,
      missing.length > 0 ? `it lacks ${someOf(missing)}; ${adviceOn(missing)}` : rebuild,
    );
  }
  for (const [name, users] of dependents) {
    yield failure(
      "dependency",
      name,
      `${name} is missing, and ${someOf(users.sort())} will not load without it`,
      catalog.shipped.has(name) ? adviceOn([name]) : "install the package that has it, or remove what needs it",
    );
  }
  if (!kernel.exported)
    yield { kind: "symbol", message: `the symbols that modules take from the kernel itself: ${kernel.source}` };
}

function* checkCrcs(
  modules: readonly ReadModule[],
  provided: Crcs,
  kernel: KernelSymbols,
  rebuild: string,
): Iterable<Verdict> {
  const agreed = agreedCrcs(modules);
  if (agreed.size === 0) {
    if (modules.length > 0) yield { kind: "modversion", message: "modversions: the modules have no table of CRCs" };
    return;
  }
  for (const { name, needed } of modules) {
    const differing = [...needed]
      .filter(([symbol, crc]) => crc !== undefined && crc !== (provided.get(symbol) ?? agreed.get(symbol) ?? crc))
      .map(([symbol]) => symbol);
    if (differing.length === 0) continue;
    const message = `${name} was built against another version of ${someOf(differing.sort(), 4)}, so it will not load`;
    yield failure("modversion", name, message, rebuild);
  }
  if (kernel.exported?.get("module_layout") === undefined) {
    const message = "the kernel's own CRCs, as no Module.symvers is installed; modules were compared with each other";
    yield { kind: "modversion", message };
  }
}

/** For each symbol, the CRC that most of its users have: they can't all be right. With a tie it is undefined. */
function agreedCrcs(modules: readonly ReadModule[]): Crcs {
  const votes = new Map<string, Map<number, number>>();
  for (const { path, needed } of modules) {
    // What came with the kernel outweighs anything that was added.
    const weight = path.startsWith("kernel/") ? modules.length : 1;
    for (const [symbol, crc] of needed) {
      if (crc === undefined) continue;
      const counts = votes.get(symbol) ?? new Map<number, number>();
      votes.set(symbol, counts.set(crc, (counts.get(crc) ?? 0) + weight));
    }
  }
  return new Map(
    Array.from(votes, ([symbol, counts]) => {
      const [first, second] = [...counts].sort(([, a], [, b]) => b - a);
      return [symbol, first?.[1] === second?.[1] ? undefined : first?.[0]];
    }),
  );
}

interface KernelSymbols {
  /** What the kernel itself exports; undefined if the image doesn't say. */
  exported: Crcs | undefined;
  /** Where that was read, or else why it is not known. */
  source: string;
  /** Symbols with the module that exported them when the kernel was built, or when the index was. */
  exporters: Map<string, string>;
}

function readKernelSymbols(image: Image, { version, folder }: Kernel, warn: Warn): KernelSymbols {
  const text = (path: string): string => {
    const bytes = image.read(path);
    try {
      const isPacked = bytes && path.endsWith(".gz");
      return (isPacked ? gunzipSync(bytes, { maxOutputLength: LIMITS.databaseBytes }) : bytes)?.toString() ?? "";
    } catch (error) {
      warn("unread-symbols", `${image.describe(path)} is passed over: ${describeError(error)}`);
      return "";
    }
  };
  const indexed = text(`${folder}/modules.symbols`).matchAll(/^alias symbol:(\S+) (\S+)$/gm);
  const exporters = new Map(Array.from(indexed, ([, symbol = "", module = ""]) => [symbol, module]));

  for (const source of [
    `${folder}/build/Module.symvers`,
    `/usr/src/linux-headers-${version}/Module.symvers`,
    `${folder}/Module.symvers`,
    `${folder}/symvers.gz`,
    `/boot/symvers-${version}.gz`,
  ]) {
    const exported: Crcs = new Map();
    for (const [, crc, symbol = "", owner = ""] of text(source).matchAll(/^(0x[0-9a-f]{8})\t(\S+)\t(\S+)/gm)) {
      // A kernel without modversions writes zeros.
      if (owner === "vmlinux") exported.set(symbol, Number(crc) || undefined);
      else exporters.set(symbol, moduleName(owner));
    }
    if (exported.size > 0) return { exported, source, exporters };
  }
  const maps = [`/boot/System.map-${version}`, `${folder}/System.map`, `/efi/System.map-${version}`].filter((path) =>
    image.stat(path),
  );
  for (const source of maps) {
    const names = text(source).match(/(?<= __ksymtab_)\S+/g);
    if (names) return { exported: new Map(names.map((name) => [name, undefined])), source, exporters };
  }
  const map = maps[0] ? `${maps[0]} is a stub` : "the image has no System.map";
  return { exported: undefined, source: `${map}, and no Module.symvers is installed`, exporters };
}
