import { closeSync, ftruncateSync, openSync } from "node:fs";
import { join } from "node:path";
import { naming, Refusal } from "../../../support/errors.ts";
import { withProgress } from "../../../support/progress.ts";
import { withScratch } from "../../../support/scratch.ts";
import { changeTime } from "../../../support/time.ts";
import { Input } from "../../bytes/bytes.ts";
import { copyRanges, type Range, subtract } from "../../bytes/copying.ts";
import type { Target } from "../../bytes/output.ts";
import { Volume } from "../common/volume.ts";
import { contentDigest } from "./digest.ts";
import { type E2fsprogs, withE2fsprogs } from "./e2fsprogs.ts";
import type { FixedFile } from "./fixed-files.ts";
import { type Margin, shrink } from "./shrink.ts";
import { RO_COMPAT, readSuperblock, type Superblock } from "./superblock.ts";
import { ExtTree } from "./tree.ts";

/**
 * Shrinks the filesystem that lies last in `target`, and gives its superblock. If it became smaller, nothing of the file
 * is left after it. It is resized in a file of its own, as resize2fs cuts a file to the filesystem's size and forgets the offset.
 */
export function shrinkPartition(
  volume: Volume,
  target: Target,
  margin: Margin,
  fixed?: FixedFile,
): Promise<Superblock> {
  return withScratch(async (folder) => {
    const before = readSuperblock(volume);
    const path = join(folder, "partition");
    await naming(path, () => copyOut(volume, before, path));
    const inCopy = <T>(use: (copy: Volume) => Promise<T> | T): Promise<T> => {
      const input = Input.ofFile(volume.name, path);
      return (async () => use(new Volume(input)))().finally(() => input.close());
    };
    await withProgress(`shrinking ${volume.name}`, () =>
      inCopy((copy) => withE2fsprogs(path, copy, (tools) => shrinkChecked(tools, copy, margin, fixed))),
    );
    return inCopy(async (copy) => {
      const after = readSuperblock(copy);
      if (after.blocks === before.blocks) return before;
      ftruncateSync(target.fd, volume.start);
      const holes: Range[] = target.isScratch ? [[0, copy.size]] : [];
      await copyRanges(copy.input, await usedRanges(copy, after), target.fd, { shift: volume.start, holes });
      return after;
    });
  }, "large");
}

async function usedRanges(volume: Volume, superblock: Superblock): Promise<Range[]> {
  const free = await withE2fsprogs(volume.input.path, volume, (tools) => tools.freeRanges(superblock));
  return subtract([[volume.start, volume.start + superblock.blocks * superblock.blockSize]], free);
}

async function copyOut(volume: Volume, superblock: Superblock, path: string): Promise<void> {
  const used = await usedRanges(volume, superblock);
  const fd = openSync(path, "wx");
  try {
    ftruncateSync(fd, superblock.blocks * superblock.blockSize);
    await copyRanges(volume.input, used, fd, { shift: -volume.start, holes: used });
  } finally {
    closeSync(fd);
  }
}

async function shrinkChecked(tools: E2fsprogs, copy: Volume, margin: Margin, fixed?: FixedFile): Promise<void> {
  const { inodes, roCompat, clusterBlocks } = readSuperblock(copy);
  // e2fsck takes a deletion time below the number of inodes for a link in the list of orphans.
  tools.clock = Math.max(changeTime(), inodes + 1);
  if (roCompat & RO_COMPAT.quota) await tools.repair();
  const digest = (): string => (clusterBlocks > 1 ? contentDigest(new ExtTree(copy)) : "");
  const before = digest();
  await shrink(tools, () => readSuperblock(copy), margin, fixed);
  const problem = (await tools.problem()) ?? (digest() === before ? undefined : "it changed what files hold");
  if (problem === undefined) return;
  throw new Refusal(
    "tool-failed",
    `resize2fs did not shrink ${copy.name} correctly (${problem}), so nothing was written`,
    "try without --shrink",
  );
}
