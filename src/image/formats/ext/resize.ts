import { createHash } from "node:crypto";
import { ftruncateSync } from "node:fs";
import { Refusal } from "../../../support/errors.ts";
import { childOf } from "../../../support/file-names.ts";
import { withProgress } from "../../../support/progress.ts";
import { changeTime } from "../../../support/time.ts";
import { ToolFailure } from "../../../support/tools.ts";
import { HostFile, type OpenFile } from "../../bytes/bytes.ts";
import { copyRanges, withCopy } from "../../bytes/copying.ts";
import { type Range, subtract } from "../../bytes/ranges.ts";
import { Volume } from "../common/volume.ts";
import { type E2fsprogs, withE2fsprogs } from "./e2fsprogs.ts";
import { FLAG, type Inode } from "./inodes.ts";
import { type FixedFile, type Margin, marginOf, roundedUp } from "./shrink.ts";
import { bytesOf, RO_COMPAT, readSuperblock, type Superblock } from "./superblock.ts";
import { ExtTree } from "./tree.ts";

const MOST_ROUNDS = 8;
const RETRY_GROWTH = 1.2;

/**
 * Shrinks the filesystem that lies last in `target`, and gives its superblock. If it became smaller, nothing of the file
 * is left after it. It is resized in a file of its own, as resize2fs cuts a file to the filesystem's size and forgets the offset.
 */
export async function shrinkPartition(
  volume: Volume,
  target: OpenFile,
  margin: Margin,
  fixed?: FixedFile,
): Promise<Superblock> {
  const { name, start, input } = volume;
  const before = readSuperblock(volume);
  const resize = async (file: OpenFile): Promise<Superblock> => {
    const current = (): Volume => new Volume(new HostFile(name, file));
    const problem = await withProgress(`shrinking ${name}`, () =>
      withE2fsprogs(current(), async (tools) => {
        tools.setClock(changeTime(), before);
        if (before.roCompat & RO_COMPAT.quota) await tools.repair();
        const isIntact = await shrink(tools, current, margin, fixed);
        return (await tools.problem()) ?? (isIntact ? undefined : "it changed what files hold");
      }),
    );
    if (problem !== undefined) {
      const message = `resize2fs did not shrink ${name} correctly (${problem}), so nothing was written`;
      throw new Refusal("tool-failed", message, "try without --shrink");
    }
    const copy = current();
    const after = readSuperblock(copy);
    if (after.blocks === before.blocks) return before;
    ftruncateSync(target.fd, start);
    await copyBack(copy, target, start);
    return after;
  };
  return withCopy(input, [start, start + bytesOf(before)], resize, await usedRanges(volume, before));
}

/** Writes the blocks in use of a filesystem in a file of its own into an empty part of `target`. */
export async function copyBack(copy: Volume, target: OpenFile, start: number): Promise<void> {
  const holes: Range[] = target.isScratch ? [[0, copy.size]] : [];
  await copyRanges(copy.input, await usedRanges(copy, readSuperblock(copy)), target.fd, { shift: start, holes });
}

async function usedRanges(volume: Volume, superblock: Superblock): Promise<Range[]> {
  const free = await withE2fsprogs(volume, (tools) => tools.freeRanges(superblock));
  return subtract([[volume.start, volume.start + bytesOf(superblock)]], free);
}

/** Whether the files came through. resize2fs calls its handling of clusters not fully tested, and e2fsck reads no file. */
export async function shrink(
  tools: E2fsprogs,
  current: () => Volume,
  margin: Margin,
  fixed?: FixedFile,
): Promise<boolean> {
  const superblock = (): Superblock => readSuperblock(current());
  const digest = (): string => (superblock().clusterBlocks > 1 ? contentDigest(new ExtTree(current())) : "");
  const before = digest();
  await cutDown(tools, superblock, margin, fixed);
  return digest() === before;
}

/** Cuts a filesystem down until any user has just the margin free, or until resize2fs or a fixed file allows no more. */
async function cutDown(
  tools: E2fsprogs,
  superblock: () => Superblock,
  margin: Margin,
  fixed?: FixedFile,
): Promise<void> {
  let tooFew = 0;
  // Each cut also frees the metadata of the groups that go, which leaves more to cut.
  for (let round = 0; round < MOST_ROUNDS; round++) {
    const now = superblock();
    const { blocks, freeBlocks, reservedBlocks, blockSize, clusterBlocks } = now;
    const needed = (blocks - freeBlocks + marginOf(now, margin) / blockSize) / (1 - reservedBlocks / blocks);
    // With bigalloc, resize2fs's least size may be far too large or too small, so it is found by trying.
    const least = clusterBlocks > 1 ? tooFew * RETRY_GROWTH : await tools.leastBlocks();
    const wanted = roundedUp(Math.max(needed, least, (fixed?.end ?? 0) / blockSize), now);
    if (!(wanted < blocks)) return;
    if (clusterBlocks === 1) await tools.resize(wanted);
    else if (!(await resizeClusters(tools, wanted))) tooFew = wanted;
    if (tooFew !== wanted && superblock().blocks === blocks) return;
  }
}

/** Whether it fitted. Either way resize2fs leaves work for e2fsck: wrong counts of free clusters, or an error mark. */
async function resizeClusters(tools: E2fsprogs, blocks: number): Promise<boolean> {
  const fits = await tools.resize(blocks).then(
    () => true,
    (error: unknown) => {
      if (error instanceof ToolFailure && /No space left/.test(error.complaint)) return false;
      throw error;
    },
  );
  await tools.repair();
  return fits;
}

/** A hash of every name and every file's bytes, wherever their blocks lie. An encrypted folder is passed over. */
function contentDigest(tree: ExtTree): string {
  const { inodes } = tree;
  const hash = createHash("sha1");
  const paths = ["/"];
  for (const path of paths) {
    const inode = tree.inode(path) as Inode;
    const { type, target = "" } = tree.entry(path) ?? {};
    hash.update(`${path}\0${target}\0`);
    if (type === "folder" && !(inode.flags & FLAG.encrypted)) {
      for (const name of tree.children(path).sort()) paths.push(childOf(path, name));
    }
    if (type !== "file") continue;
    for (const { physical, count } of inodes.runs(inode)) {
      for (let block = physical; block < physical + count; block++) hash.update(inodes.block(block));
    }
  }
  return hash.digest("hex");
}
