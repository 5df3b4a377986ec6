import type { Image } from "../image/image.ts";
import type { Catalog } from "../modules/catalog.ts";
import { BOOT_FOLDERS, isSameFile, kernelTrees, treeFiles, treeStem } from "../modules/device-trees.ts";
import { type Kernel, moduleFolders } from "../modules/kernels.ts";
import { deviceTreeNeeds, type ExplainedNeed, readDeviceTrees } from "../needs/index.ts";
import { openPackageDatabase } from "../packages/index.ts";
import type { Selection } from "../selection/stored.ts";
import { Refusal } from "../support/errors.ts";
import { baseName, parentOf } from "../support/file-names.ts";
import { LIMITS } from "../support/limits.ts";
import { remembered } from "../support/remembered.ts";
import { someOf, sortedSet } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";
import { isSameModel } from "../system/boot/raspberry-pi.ts";
import { initramfsFiles, versionInName } from "../system/initramfs-files.ts";
import { System } from "../system/system.ts";

/** Where a restore takes files from. */
export interface Source {
  image: Image;
  /** What the user called it. */
  name: string;
  /** Where it is made of packages, the package that a file of `image` came from. */
  packageOf?: (path: string) => string;
  /** The versions that its packages ask of installed ones. */
  builtWith?: [name: string, version?: string][];
}

/** What a restore was asked for. */
export interface Wishes {
  selectors: readonly string[];
  presets: readonly string[];
  /** By their trees' names. */
  boards: readonly string[];
  /** Whether every tree was asked for. */
  deviceTrees: boolean;
  /** Whether the whole prune is being undone. */
  isAll: boolean;
}

interface RestoredTree {
  path: string;
  bytes: number;
}

/** The source's trees that belong in `image`: those of its kernels, and of the boot partitions. With `names`, of those boards. */
function sourceTrees(image: Image, source: Image, names?: readonly string[]): string[] {
  const { kernels } = moduleFolders(image);
  const own = kernels.map(({ version }) => version);
  const versions = [...own, ...moduleFolders(source).kernels.map(({ version }) => version)];
  // A package spells the kernel's folder its own way, with or without /usr.
  const theirs = moduleFolders(source).kernels.filter(({ version }) => own.includes(version));
  // An empty boot folder is the mount point of a partition that this image comes without.
  const hasPlace = (path: string): boolean => {
    const top = BOOT_FOLDERS.findLast((folder) => path.startsWith(`${folder}/`));
    return top === undefined || image.list(top).length > 0;
  };
  return treeFiles(source, [...kernels, ...theirs]).filter(
    (path) =>
      [undefined, ...own].includes(versionInName(path, versions)) &&
      hasPlace(path) &&
      (names?.some((name) => treeStem(name) === treeStem(path) || isSameModel(name, path)) ?? true),
  );
}

/** Notes in `image` those of the source's trees that it lacks, and lists them with their packages again. */
export async function restoreTrees(system: System, source: Source, paths: readonly string[]): Promise<RestoredTree[]> {
  const { image } = system;
  const restored: RestoredTree[] = [];
  const copy = (from: Image, path: string, to: string): void => {
    const { size, mode, target } = from.lstat(path) ?? {};
    if (image.lstat(to)) return;
    if (target === undefined) image.write(to, from.read(path, LIMITS.databaseBytes) as Buffer, mode);
    else image.symlink(to, target);
    restored.push({ path: to, bytes: target === undefined ? (size ?? 0) : 0 });
  };
  for (const path of paths) copy(source.image, path, path);
  if (source.packageOf) {
    const real = new Set(paths.map((path) => image.locate(path)));
    for (const kernel of moduleFolders(image).kernels)
      for (const [path, to] of firmwareCopies(system, kernel)) if (real.has(path)) copy(image, path, to);
  }
  await recordTrees(system, source, paths);
  return restored;
}

/** A Raspberry Pi's boot partition has copies of a kernel's trees, which that kernel's package doesn't hold. */
function firmwareCopies({ image, bootSetups }: System, kernel: Kernel): [path: string, copy: string][] {
  const own = [...kernelTrees(image, kernel).values()].filter((path) => /^bcm2.*-rpi-.*\.dtb$/.test(baseName(path)));
  const folders = bootSetups()
    .flatMap(({ firmwareTrees = [] }) => firmwareTrees)
    .filter((copy) => own.some((path) => baseName(path) === baseName(copy) && isSameFile(image, path, copy)))
    .map(parentOf);
  return [...new Set(folders)].flatMap((folder) =>
    own.map((path): [string, string] => [path, `${folder}/${baseName(path)}`]),
  );
}

async function recordTrees({ packages }: System, source: Source, paths: readonly string[]): Promise<void> {
  if (paths.length === 0) return;
  const wanted = new Set(paths);
  const byOwner = new Map<string, string[]>();
  if (source.packageOf) for (const path of paths) remembered(byOwner, source.packageOf(path), () => []).push(path);
  for (const [path, { name, listed }] of openPackageDatabase(source.image).owners(".dtb"))
    if (wanted.has(path)) remembered(byOwner, name, () => []).push(listed);
  await packages().recordRestored(Array.from(byOwner, ([name, paths]) => ({ name, paths })));
}

/** What a restore is to do about device trees. */
interface TreeRequest {
  /** Of the source. */
  paths: string[];
  /** The keys of the selection that keep later prunes from taking them again. */
  stored: Partial<Selection>;
  /** The drivers of the boards that were named. */
  needsOf(catalog: Catalog): ExplainedNeed[];
}

export function treeRequest(system: System, source: Source, selection: Selection, wishes: Wishes): TreeRequest {
  const { boards, deviceTrees: isEvery, isAll } = wishes;
  const { image } = system;
  const stock = new System(source.image);
  const quiet = (): void => {};
  // Each alone, so that an overlay is only looked up.
  const found = boards.flatMap((name) => readDeviceTrees(stock, { dtb: [name], reset: true }, quiet));
  const needsOf = (catalog: Catalog): ExplainedNeed[] =>
    found.flatMap((tree) => deviceTreeNeeds(tree, { system, catalog, warn: quiet }));
  if (isEvery || (isAll && selection.deviceTrees)) {
    const paths = sourceTrees(image, source.image);
    if (paths.length === 0 && isEvery) {
      throw new Refusal(
        "missing-file",
        `${source.name} has no device trees for ${image.name}`,
        "give the package that has them, or the image from before the prune",
      );
    }
    return { paths, stored: paths.length > 0 ? { deviceTrees: undefined, restoredTrees: [] } : {}, needsOf };
  }
  const names = found.map(({ from }) => from);
  return {
    paths: names.length > 0 ? sourceTrees(image, source.image, names) : [],
    stored: { restoredTrees: sortedSet([...selection.restoredTrees, ...names]) },
    needsOf,
  };
}

/** A board needs the drivers of its card or disk before the root is there, and only the root gets them back. */
export function warnOfPrunedInitramfs(system: System, boards: readonly string[], warn: Warn): void {
  const files = initramfsFiles(system);
  if (files.length === 0) return;
  warn(
    "initramfs-lacks-board",
    `the restored drivers are not in the pruned ${someOf(files, 3)}, so ${someOf(boards)} may not reach its root; ` +
      "run update-initramfs -u -k all in the image, or prune the whole image again with a --dtb for each board",
  );
}
