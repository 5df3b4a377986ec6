import type { Image } from "../image/image.ts";
import { absentModules, type Kernel, listedModules, moduleFolders } from "../modules/kernels.ts";
import { ActiveStore } from "../selection/active/store.ts";
import { parentOf } from "../support/file-names.ts";
import { sortedSet } from "../support/text.ts";

export interface PrunedKernel extends Kernel {
  /** What it was built with: each name with its path. */
  shipped: Map<string, string>;
  /** Those of them that it has, or that were asked for since the prune. */
  kept: Set<string>;
}

/** The kernels that lack some of the modules that they were built with. */
export function prunedKernels(image: Image): PrunedKernel[] {
  const folders = moduleFolders(image);
  const active = new ActiveStore(image, folders);
  return folders.kernels.flatMap((kernel) => {
    const absent = absentModules(image, kernel);
    if (absent.size === 0) return [];
    const shipped = listedModules(image, kernel, "modules.order");
    const asked = active.of(kernel);
    const kept = new Set([...shipped.keys()].filter((name) => !absent.has(name) || asked.has(name)));
    return [{ ...kernel, shipped, kept }];
  });
}

/** Smaller folders save little, and hold all their modules by chance. */
const LEAST_IN_FOLDER = 4;

/** The paths of `names`, where a folder, which ends in `/`, stands for its modules if all of them are among those. */
export function foldedPaths(shipped: ReadonlyMap<string, string>, names: ReadonlySet<string>): string[] {
  const foldersOf = (path: string): string[] => (path === "/" ? [] : [...foldersOf(parentOf(path)), path]);
  const above = (path: string): string[] => foldersOf(parentOf(`/${path}`)).map((folder) => `${folder.slice(1)}/`);
  const counts = new Map<string, number>();
  for (const [name, path] of shipped) {
    for (const folder of above(path))
      counts.set(folder, (counts.get(folder) ?? 0) + (names.has(name) ? 1 : Number.NaN));
  }
  const isWhole = (folder: string): boolean => (counts.get(folder) ?? 0) >= LEAST_IN_FOLDER;
  return sortedSet(
    [...shipped].flatMap(([name, path]) => (names.has(name) ? (above(path).find(isWhole) ?? path) : [])),
  );
}
