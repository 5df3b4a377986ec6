// Where each module is a package of its own, the packages that a restore is given may be too few, or of another build.
import type { Image } from "../image/image.ts";
import { type Catalog, hasModule, loadCatalog, renamedFrom } from "../modules/catalog.ts";
import { type Kernel, moduleFiles, moduleFolders } from "../modules/kernels.ts";
import { declaredDependencies, valuesOf } from "../modules/modinfo.ts";
import { softdepTargets } from "../modules/modprobe-config.ts";
import { type ExplainedNeed, inferredNeeds, type Need, presetWants, resolveNeed } from "../needs/index.ts";
import { restoreAdvice } from "../plan/absence.ts";
import { lostSelector } from "../plan/checks.ts";
import { resolveKernel } from "../plan/kernel.ts";
import { LostModules } from "../plan/lost.ts";
import type { Selection } from "../selection/stored.ts";
import { Refusal } from "../support/errors.ts";
import { someOf, sortedSet } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";
import type { System } from "../system/system.ts";
import type { Source } from "../trees/restore.ts";

const quiet = (): void => {};
const isMet = (catalog: Catalog, need: Need): boolean => Object.values(resolveNeed(catalog, need)).flat().length > 0;

/** The modules of packages that are only a part of their kernel. Undefined for any other source. */
export function partialModules({ image, packageOf }: Source): string[] | undefined {
  const { kernels } = moduleFolders(image);
  if (!packageOf || kernels.some(({ folder }) => image.stat(`${folder}/modules.order`))) return undefined;
  const files = kernels.flatMap((kernel) => moduleFiles(image, kernel));
  // Debian's linux-modules has them all, although another package has modules.order.
  const isWhole = files.some(({ file }) => packageOf(file).startsWith("linux-"));
  return files.length > 0 && !isWhole ? sortedSet(files.map(({ name }) => name)) : undefined;
}

/** Such packages share no file with the image that would show another build, so their versions must. */
export function refuseOtherBuild({ image, packages }: System, { name: from, builtWith = [] }: Source): void {
  if (builtWith.length === 0) return;
  const versions = new Map(
    packages()
      .installed()
      .map(({ name, version }) => [name, version]),
  );
  for (const [name, version] of builtWith) {
    const own = versions.get(name);
    if (!own || !version || own === version) continue;
    throw new Refusal(
      "wrong-kernel",
      `${from} is of a build with ${name} ${version}, and ${image.name} has ${name} ${own}`,
      "give the packages of the image's own build",
    );
  }
}

/** Says which packages have a lost module that was asked for, if the source's `catalogs` lack it. */
export async function refuseOtherPackages(
  image: Image,
  kernel: Kernel,
  selectors: readonly string[],
  catalogs: readonly Catalog[],
  source: Source,
): Promise<void> {
  for (const selector of selectors) {
    if (catalogs.some((catalog) => isMet(catalog, { what: selector, as: "selector" }))) continue;
    const label = `${selector} is not in ${source.name}`;
    const refusal = lostSelector(label, selector, [await loadCatalog(image, kernel, quiet)]);
    if (refusal) throw refusal;
  }
}

/** Refuses restored modules that can't load, and warns of those that lack a helper. Call it once they are indexed. */
export async function reportGaps(
  system: System,
  kernel: Kernel,
  restored: readonly string[],
  { from, presets, selection, warn }: { from: string; presets: readonly string[]; selection: Selection; warn: Warn },
): Promise<void> {
  const { image } = system;
  const catalog = await loadCatalog(image, kernel, quiet);
  const asked = restored.map((what): ExplainedNeed => ({ what, reason: { kind: "restore", from }, pinned: true }));
  const rules = selection.infer
    ? inferredNeeds(selection, { system, catalog, warn: quiet }).filter(({ when }) => when)
    : [];
  const { infos, closure } = await resolveKernel(image, catalog, [...asked, ...rules], selection.drop, selection.infer);
  const lacks = (name: string): boolean => !hasModule(catalog, name) && renamedFrom(catalog, name).length === 0;
  const adviceOn = (names: string[]): string => restoreAdvice(catalog, names, names, system.packages());

  const broken = restored.filter((name) => declaredDependencies(infos.get(name)).some(lacks));
  const missing = sortedSet(broken.flatMap((name) => declaredDependencies(infos.get(name)).filter(lacks)));
  if (missing.length > 0) {
    throw new Refusal(
      "missing-file",
      `${someOf(broken)} can't load without ${someOf(missing)}, which neither ${image.name} nor ${from} has`,
      `add a --from for each, or first ${adviceOn(missing)}`,
    );
  }

  const lost = new LostModules(catalog, selection);
  const soft = restored.flatMap((name) =>
    ["softdep", "weakdep"].flatMap((kind) => valuesOf(infos.get(name), kind).flatMap(softdepTargets)),
  );
  const wanted = [
    ...soft.map((what) => ({ what })),
    ...closure.unmet,
    ...presets.flatMap((name) => presetWants(name, catalog)),
  ];
  const helpers = sortedSet(wanted.flatMap((need) => lost.missedBy(need, isMet(catalog, need))));
  if (helpers.length > 0)
    warn(
      "partly-restored",
      `what was asked for may also load ${someOf(helpers)}, which ${from} lacks; ${adviceOn(helpers)}`,
    );
}
