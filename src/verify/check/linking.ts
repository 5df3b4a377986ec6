import { hasModule, renamedFrom } from "../../modules/catalog.ts";
import { mismatchOf, targetOf } from "../../modules/compatibility.ts";
import { declaredDependencies } from "../../modules/modinfo.ts";
import type { Crcs } from "../../modules/symbols.ts";
import type { Context } from "../../needs/index.ts";
import { restoreAdvice } from "../../plan/absence.ts";
import { someOf, sortedSet } from "../../support/text.ts";
import type { Finding, Verdict } from "./finding.ts";
import { type KernelSymbols, readKernelSymbols } from "./kernel-symbols.ts";
import type { ReadModule } from "./modules.ts";

/** Whether the kernel would take each module: its build, its dependencies, its symbols and their CRCs. */
export function* checkLinking(context: Context, modules: readonly ReadModule[]): Iterable<Verdict> {
  const { catalog, warn } = context;
  const { image } = catalog;
  const shipped = modules.filter(({ path }) => path.startsWith("kernel/"));
  const target = targetOf(
    image,
    catalog,
    (shipped.length > 0 ? shipped : modules).map(({ build }) => build),
  );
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

function failure(kind: Finding["kind"], subject: string, message: string, fix: string): Finding {
  return { kind, severity: "error", subject, message, fix };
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
    for (const other of missing) dependents.set(other, [...(dependents.get(other) ?? []), name]);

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
