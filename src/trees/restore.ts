import type { Image } from "../image/image.ts";
import { BOOT_FOLDERS, isSameFile, kernelTrees, treeFiles, treeStem } from "../modules/device-trees.ts";
import { type Kernel, moduleFolders } from "../modules/kernels.ts";
import { openPackageDatabase } from "../packages/index.ts";
import { baseName, parentOf } from "../support/file-names.ts";
import { LIMITS } from "../support/limits.ts";
import { remembered } from "../support/remembered.ts";
import { isSameModel } from "../system/boot/raspberry-pi.ts";
import { versionInName } from "../system/initramfs-files.ts";
import type { System } from "../system/system.ts";

export interface RestoredTree {
  path: string;
  bytes: number;
}

/** The source's trees that belong in `image`: those of its kernels, and of the boot partitions. With `names`, of those boards. */
export function sourceTrees(image: Image, source: Image, names?: readonly string[]): string[] {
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
export async function restoreTrees(
  system: System,
  source: { image: Image; packageName?: string },
  paths: readonly string[],
): Promise<RestoredTree[]> {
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
  if (source.packageName) {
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

async function recordTrees(
  { packages }: System,
  source: { image: Image; packageName?: string },
  paths: readonly string[],
): Promise<void> {
  if (paths.length === 0) return;
  if (source.packageName) return packages().recordRestored(source.packageName, paths);
  const wanted = new Set(paths);
  const byOwner = new Map<string, string[]>();
  for (const [path, { name, listed }] of openPackageDatabase(source.image).owners(".dtb"))
    if (wanted.has(path)) remembered(byOwner, name, () => []).push(listed);
  for (const [owner, listed] of byOwner) await packages().recordRestored(owner, listed);
}
