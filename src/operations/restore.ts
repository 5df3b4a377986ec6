import { realpathSync } from "node:fs";
import { prunedKernels } from "../device/kept.ts";
import { keepToo } from "../device/mode.ts";
import type { Image, Part } from "../image/image.ts";
import { type Catalog, loadCatalog } from "../modules/catalog.ts";
import { buildDifference } from "../modules/compatibility.ts";
import { readModuleFile } from "../modules/contents.ts";
import { reindex } from "../modules/depmod.ts";
import {
  absentModules,
  chooseKernels,
  type Kernel,
  type ModuleFile,
  moduleFiles,
  moduleFolders,
} from "../modules/kernels.ts";
import { valuesOf } from "../modules/modinfo.ts";
import { isPattern, resolveSelector } from "../modules/resolve.ts";
import { type Context, type ExplainedNeed, inferredNeeds, presetWants, readPreset } from "../needs/index.ts";
import { openPackageDatabase, warnOfStaleLists } from "../packages/index.ts";
import { lostSelector, unknownSelector } from "../plan/checks.ts";
import { computeClosure } from "../plan/closure.ts";
import { resolveKernel } from "../plan/kernel.ts";
import type { Restored } from "../report/summary.ts";
import { readKeptList } from "../selection/kept-list.ts";
import { without } from "../selection/merge.ts";
import { readSelection, type Selection, softMode, writeSelection } from "../selection/stored.ts";
import { describeError, Refusal, UsageError } from "../support/errors.ts";
import { refuseOverwrites } from "../support/overwrites.ts";
import { remembered } from "../support/remembered.ts";
import { someOf, sortedSet } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";
import { isInImage } from "../syntax/lines.ts";
import { System } from "../system/system.ts";
import { restoreTrees, type Source, treeRequest, type Wishes, warnOfPrunedInitramfs } from "../trees/restore.ts";
import { refreshDevice } from "./device-features.ts";
import { widenToRoot } from "./enclosing-root.ts";
import { refreshRunningWatch } from "./loading.ts";
import { withPackagedImage } from "./packaged-image.ts";
import { partialModules, refuseOtherBuild, refuseOtherPackages, reportGaps } from "./restore-gaps.ts";
import { moduleCount, withSource } from "./restore-source.ts";

export interface RestoreOptions extends Part {
  /** A kernel's package or packages, or the image as it was before the prune. Lifting a block takes none. */
  from: string | readonly string[];
  /** Presets whose modules come back too. */
  preset?: string[];
  /** Boards whose device trees and drivers come back. */
  dtb?: string[];
  /** Whether every device tree comes back. */
  deviceTrees?: boolean;
  output?: string;
  warn: Warn;
}

/** Brings modules back with all that they need; with nothing named, every module and every device tree that went. */
export function restoreModules(
  path: string,
  selectors: readonly string[],
  options: RestoreOptions,
): Promise<Restored[]> {
  const [target] = widenToRoot(path, {});
  const { from, preset: presets = [], dtb = [], deviceTrees = false, warn } = options;
  const boards = [...dtb, ...selectors.filter((selector) => selector.endsWith(".dtb"))];
  const modules = selectors.filter((selector) => !boards.includes(selector));
  const isAll = selectors.length + presets.length + boards.length === 0 && !deviceTrees;
  const wishes = { selectors: modules, presets, boards, deviceTrees, isAll };
  for (const preset of presets) readPreset(preset);
  const sources = [...new Set([from].flat())];
  const realOf = (each: string): string => (each === "-" ? each : realpathSync(widenToRoot(each, {})[0]));
  if (sources.some((each) => each === path || (each !== "-" && realOf(each) === realOf(target)))) {
    throw new UsageError("--from is the image itself", "name the kernel's package, or a copy from before the prune");
  }
  refuseOverwrites(
    sources.map((each) => ({ by: "--from", path: each })),
    [{ by: "-o", path: options.output }],
  );
  if (sources.length === 0) return withPackagedImage(target, options, (image) => liftIn(image, wishes, warn));
  return withSource(sources, options, (source) =>
    withPackagedImage(target, options, (image) => restoreInto(image, source, narrowed(wishes, source), warn)),
  );
}

/** With nothing named, the packages of a few modules bring back those, and don't undo the whole prune. */
function narrowed(wishes: Wishes, source: Source): Wishes {
  const selectors = wishes.isAll ? partialModules(source) : undefined;
  return selectors ? { ...wishes, selectors, isAll: false } : wishes;
}

/** With no source, only what a mode has left in the image can come back. */
function liftIn(image: Image, wishes: Wishes, warn: Warn): Promise<Restored[]> {
  if (!readKeptList(image)) {
    throw new UsageError(
      `${image.name} is not in --mode block or rehearse, so restore needs --from`,
      "name each package of the kernel, or the image from before the prune",
    );
  }
  return restoreInto(image, { image, name: image.name }, wishes, warn);
}

async function restoreInto(image: Image, source: Source, wishes: Wishes, warn: Warn): Promise<Restored[]> {
  const { selectors, presets, boards, isAll } = wishes;
  // Some distributions have a package for the trees alone.
  const isTreesOnly = !isAll && selectors.length + presets.length + moduleFolders(source.image).kernels.length === 0;
  const pairs = isTreesOnly ? [] : matchKernels(image, source);
  const earlier = readSelection(image);
  const system = new System(image);
  refuseOtherBuild(system, source);
  const trees = treeRequest(system, source, earlier, wishes);
  const stored = { ...earlier, ...trees.stored };
  const catalogOf = async ([own, theirs]: [Kernel, Kernel]): Promise<Catalog> =>
    seenFrom(await loadCatalog(image, own, warn), await loadCatalog(source.image, theirs, () => {}));
  const catalogs = isAll ? [] : await Promise.all(pairs.map(catalogOf));
  const isOwn = source.image === image;
  for (const selector of isOwn ? selectors : []) {
    const refusal = lostSelector(selector, selector, catalogs);
    if (refusal && !isPattern(selector)) throw refusal;
    if (refusal) warn("partly-restored", describeError(refusal));
  }
  const isPartial = partialModules(source) !== undefined;
  for (const [kernel] of isPartial ? pairs : []) await refuseOtherPackages(image, kernel, selectors, catalogs, source);
  const names = [
    ...selectors.flatMap((selector) => namesOf(selector, catalogs, source)),
    ...catalogs.flatMap((catalog) =>
      modulesFor([...presetNeeds(presets, catalog), ...trees.needsOf(catalog)], catalog, stored.drop),
    ),
  ];
  const selection = isAll
    ? { ...stored, restored: ["*"], drop: [] }
    : { ...stored, restored: sortedSet([...stored.restored, ...names]), drop: without(stored.drop, names) };
  writeSelection(image, selection);

  const restored: Restored[] = [];
  for (const [index, [kernel, theirs]] of pairs.entries()) {
    const catalog = catalogs[index];
    const wanted = catalog
      ? await closureOf(names, source.name, selection, { system, catalog, warn })
      : moduleFiles(source.image, theirs);
    const lifted = await liftFor(image, kernel, wanted);
    if (isOwn) {
      restored.push({ version: kernel.version, modules: [], lifted });
      continue;
    }
    const missing = wanted.filter(({ path }) => !image.lstat(`${kernel.folder}/${path}`));
    for (const { path, file } of missing) {
      image.write(`${kernel.folder}/${path}`, readModuleFile(source.image, file), source.image.stat(file)?.mode);
    }
    await reindex(image, kernel);
    // Fedora has modules.order in one package, and the modules in several.
    if (isPartial || (source.packageOf && missing.length > 0 && absentModules(source.image, theirs).size > 0)) {
      const back = missing.map(({ name }) => name);
      await reportGaps(system, kernel, back, { from: source.name, presets, selection, warn });
    }
    await system.packages().recordChanges([kernel.folder]);
    // All that is wanted, not only what was missing, so that a rerun mends the records of a run that was cut short.
    await recordModules(system, kernel, source, theirs, wanted);
    restored.push({ version: kernel.version, modules: missing, ...(lifted?.length && { lifted }) });
  }
  if (isOwn && isAll) {
    for (const { version } of prunedKernels(image))
      warn(
        "partly-restored",
        `the modules that were deleted from kernel ${version} stay gone; --from brings them back`,
      );
  }
  if (restored.some((each) => "modules" in each && each.modules.length > 0)) {
    warnOfStaleLists(image, warn);
    if (boards.length > 0 && earlier.initramfs) warnOfPrunedInitramfs(system, boards, warn);
  }
  if ((isAll || boards.length > 0) && moduleCount(source.image) === 0 && prunedKernels(image).length > 0) {
    warn(
      "partly-restored",
      `${source.name} has no modules, so ${isAll ? "none comes back" : `no driver of ${someOf(boards)} comes back`}; ` +
        "add a second --from with the package that has them, such as linux-modules or kernel-modules-core",
    );
  }
  if (isAll && earlier.deviceTrees && trees.paths.length === 0) {
    warn(
      "partly-restored",
      `${source.name} has no device trees, so none comes back; add a second --from with the package that has them, such as linux-base`,
    );
  }
  const treesBack = await restoreTrees(system, source, trees.paths);
  if (trees.paths.length > 0) restored.push({ trees: treesBack });
  await refreshDevice(image, warn);
  await image.commit();
  await refreshRunningWatch(image, warn);
  return restored;
}

/** Where a mode has a list of what is kept, adds these to it, and gives those of them that it left out although they are there. */
async function liftFor(image: Image, kernel: Kernel, wanted: readonly ModuleFile[]): Promise<string[] | undefined> {
  const list = readKeptList(image);
  if (!list) return undefined;
  const catalog = await loadCatalog(image, kernel, () => {});
  const names = sortedSet(wanted.map(({ name }) => name));
  const listed = new Set([...list.keep.values()].flat());
  await keepToo(catalog, names, readSelection(image).restored.filter(isPattern));
  return names.filter((name) => catalog.modules.has(name) && !listed.has(name));
}

/** Lists modules with the packages that the source has them in, or where it doesn't tell, with the kernel's own. */
async function recordModules(
  { image, packages }: System,
  kernel: Kernel,
  source: Source,
  theirs: Kernel,
  modules: readonly ModuleFile[],
): Promise<void> {
  const owners = openPackageDatabase(source.image).owners("/modules/");
  const isTold = [...owners.keys()].some((path) => path.startsWith(`${theirs.folder}/`));
  const usual = isTold ? undefined : packages().owners("/modules/").get(`${kernel.folder}/modules.builtin`)?.name;
  const byOwner = new Map<string, string[]>();
  for (const { path } of modules) {
    const file = `${theirs.folder}/${path}`;
    const owner = source.packageOf?.(file) ?? usual ?? owners.get(file)?.name;
    if (owner !== undefined) remembered(byOwner, owner, () => []).push(`${kernel.folder}/${path}`);
  }
  const isWhole = absentModules(image, kernel).size === 0;
  await packages().recordRestored(
    Array.from(byOwner, ([name, paths]) => ({ name, paths })),
    isWhole,
  );
}

function matchKernels(image: Image, source: Source): [own: Kernel, theirs: Kernel][] {
  const [own, theirs] = [chooseKernels(image), moduleFolders(source.image).kernels];
  const pairs = own.flatMap((kernel) =>
    theirs.filter(({ version }) => version === kernel.version).map((other): [Kernel, Kernel] => [kernel, other]),
  );
  const versions = (kernels: Kernel[]): string => kernels.map(({ version }) => version).join(", ");
  if (pairs.length === 0) {
    const has = theirs.length > 0 ? `kernel ${versions(theirs)}` : "no kernel modules";
    throw new Refusal(
      "wrong-kernel",
      `${source.name} has ${has}, and ${image.name} has ${versions(own)}`,
      "give the package of that very kernel",
    );
  }
  for (const [kernel, other] of pairs) {
    const differing = buildDifference({ image, kernel }, { image: source.image, kernel: other });
    if (!differing) continue;
    throw new Refusal(
      "wrong-kernel",
      `${source.name} is another build of kernel ${kernel.version}: its ${differing} differs from the image's`,
      "give the package of the very version that is installed in the image",
    );
  }
  return pairs;
}

/** The source's modules, as the modprobe of the image that gets them would see them. */
function seenFrom({ config }: Catalog, catalog: Catalog): Catalog {
  const declared = catalog.config.directives.filter(({ place }) => !isInImage(place));
  return { ...catalog, config: { ...config, directives: [...config.directives, ...declared] } };
}

function namesOf(selector: string, catalogs: readonly Catalog[], source: Source): string[] {
  const names = catalogs.flatMap((catalog) => Object.values(resolveSelector(catalog, selector)).flat());
  if (names.length === 0) throw unknownSelector(`${selector} is not in ${source.name}`, selector, catalogs);
  return names;
}

function presetNeeds(presets: readonly string[], catalog: Catalog): ExplainedNeed[] {
  return presets.flatMap((from) =>
    presetWants(from, catalog).map((need) => ({ ...need, reason: { kind: "preset", from } })),
  );
}

/** As in a prune, a preset and a board give way to `--drop` and to the blacklist. */
function modulesFor(needs: ExplainedNeed[], catalog: Catalog, drops: readonly string[]): string[] {
  return [...computeClosure(catalog, needs, drops).needed]
    .filter(([name, [reason]]) => catalog.modules.has(name) && reason?.parent === undefined)
    .map(([name]) => name);
}

async function closureOf(names: string[], from: string, selection: Selection, context: Context): Promise<ModuleFile[]> {
  const { catalog, warn } = context;
  const asked = names.map((what): ExplainedNeed => ({ what, reason: { kind: "restore", from }, pinned: true }));
  const rules = selection.infer ? inferredNeeds(selection, context).filter(({ when }) => when) : [];
  const needs = [...asked, ...rules];
  const { kept, infos } = await resolveKernel(catalog.image, catalog, needs, selection.drop, selection.infer);
  const withFirmware = names.filter((name) => valuesOf(infos.get(name), "firmware").length > 0);
  if (selection.firmware && !softMode(selection) && withFirmware.length > 0) {
    warn(
      "firmware-missing",
      `firmware was pruned too, and ${someOf(withFirmware)} may need some; kmodtrim check names it, and its package brings it back`,
    );
  }
  // No prune removes a module from an external folder.
  return kept.filter(({ namedIn }) => namedIn === undefined);
}
