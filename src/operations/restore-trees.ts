import type { Image } from "../image/image.ts";
import type { Catalog } from "../modules/catalog.ts";
import { deviceTreeNeeds, type ExplainedNeed, readDeviceTrees } from "../needs/index.ts";
import type { Selection } from "../selection/stored.ts";
import { Refusal } from "../support/errors.ts";
import { someOf, sortedSet } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";
import { initramfsFiles } from "../system/initramfs-files.ts";
import { System } from "../system/system.ts";
import { sourceTrees } from "../trees/restore.ts";

/** What a restore is to do about device trees. */
export interface TreeRequest {
  /** Of the source. */
  paths: string[];
  /** The keys of the selection that keep later prunes from taking them again. */
  stored: Partial<Selection>;
  /** The drivers of the boards that were named. */
  needsOf(catalog: Catalog): ExplainedNeed[];
}

interface Wishes {
  /** Boards, by their trees' names. */
  boards: readonly string[];
  /** Whether every tree was asked for. */
  isEvery: boolean;
  /** Whether the whole prune is being undone. */
  isAll: boolean;
}

export function treeRequest(
  system: System,
  source: { image: Image; name: string },
  selection: Selection,
  { boards, isEvery, isAll }: Wishes,
): TreeRequest {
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
