import { ftruncateSync } from "node:fs";
import { Refusal } from "../../../support/errors.ts";
import { withProgress } from "../../../support/progress.ts";
import { Input } from "../../bytes/bytes.ts";
import { fillHoles, type Range, subtract, zeroRanges } from "../../bytes/copying.ts";
import type { Target } from "../../bytes/output.ts";
import type { Changes } from "../../tree/storage.ts";
import { entryType } from "../common/modes.ts";
import { Volume } from "../common/volume.ts";
import { type E2fsprogs, withE2fsprogs } from "./e2fsprogs.ts";
import { lastFixedFile } from "./fixed-files.ts";
import { freedInodes, requestsFor, unmade } from "./requests.ts";
import { type Margin, shrink } from "./shrink.ts";
import { RO_COMPAT, type Superblock } from "./superblock.ts";
import { ExtTree } from "./tree.ts";

export interface Rewrite {
  tree: ExtTree;
  changes: Changes;
  /** The blocks that are free before the changes. */
  free: Range[];
  /** Set for `--shrink`. */
  margin?: Margin;
}

/**
 * Free blocks and the data of the files that go are never copied, which saves most of the time and leaves holes in
 * their place.
 */
export function unneededRanges({ tree, changes, free }: Rewrite): Range[] {
  const { volume, inodes } = tree;
  const offset = (block: number): number => volume.start + block * inodes.superblock.blockSize;
  const freedData = freedInodes(tree, changes)
    .flatMap((inode) => (entryType(inode.mode) === "file" ? inodes.runs(inode) : []))
    .map(({ physical, count }): Range => [offset(physical), offset(physical + count)]);
  return [...free, ...freedData];
}

/** Changes the filesystem in a copy of the input that lacks the `skipped` ranges, and gives the new superblock. */
export async function rewriteExt(
  { tree, changes, margin }: Rewrite,
  skipped: readonly Range[],
  target: Target,
): Promise<Superblock> {
  const { fd, path: file } = target;
  const { volume, inodes } = tree;
  const { superblock } = inodes;
  const offset = (block: number): number => volume.start + block * superblock.blockSize;

  const inCopy = <T>(use: (copy: ExtTree) => T): T => {
    const input = Input.ofFile(volume.input.name, file);
    try {
      return use(new ExtTree(new Volume(input, volume.start, Math.min(volume.size, input.size), volume.partition)));
    } finally {
      input.close();
    }
  };
  const current = (): Superblock => inCopy((copy) => copy.inodes.superblock);
  // debugfs neither counts quotas nor frees xattrs that lie outside the inode.
  const needsRepair =
    (superblock.roCompat & RO_COMPAT.quota) !== 0 ||
    freedInodes(tree, changes).some(
      (inode) => inode.xattrBlock !== 0 || inodes.xattrs(inode).some(({ value }) => !value),
    );

  const failure = (problem: string): Refusal =>
    new Refusal(
      "tool-failed",
      `e2fsprogs did not change ${volume.name} correctly (${problem}), so nothing was written`,
      margin === undefined ? "mount it and prune the folder" : "try without --shrink",
    );

  const edit = async (tools: E2fsprogs): Promise<Superblock> => {
    // e2fsck takes a deletion time below the number of inodes for a link in the list of orphans.
    tools.clock = Math.max(changes.time, superblock.inodes + 1);
    await tools.edit(requestsFor(tree, changes));
    if (needsRepair) await tools.repair();
    if (margin !== undefined) {
      const { contentDigest } = await import("./digest.ts");
      // resize2fs calls its own handling of clusters not fully tested, and e2fsck doesn't look into files.
      const digest = (): string => (superblock.clusterBlocks > 1 ? inCopy(contentDigest) : "");
      const before = digest();
      await shrink(tools, current, margin, lastFixedFile(tree));
      ftruncateSync(fd, offset(current().blocks));
      if (digest() !== before) throw failure("resize2fs changed what files hold");
    }
    const untouched = needsRepair || margin !== undefined ? [] : skipped;
    const nowFree = await tools.freeRanges(superblock);
    await zeroRanges(fd, subtract(nowFree, untouched), file);
    if (!target.isScratch) {
      // The tools leave zeros unwritten in what they allocate, such as the rest of a cluster or of an inode table.
      const used = subtract([[volume.start, offset(current().blocks)]], nowFree);
      await fillHoles(fd, subtract(used, subtract(used, skipped)), file);
    }

    const problem =
      (await tools.problem()) ?? inCopy((copy) => unmade(copy, changes))?.concat(" is not as it was written");
    if (problem === undefined) return current();
    throw failure(problem);
  };
  return withProgress(`changing ${volume.name}`, () => withE2fsprogs(file, volume, edit));
}
