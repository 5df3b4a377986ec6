import { UsageError } from "../../../support/errors.ts";
import { MIB } from "../../../support/limits.ts";
import { megabytes, quoted } from "../../../support/text.ts";
import { ToolFailure } from "../../../support/tools.ts";
import type { Shrunk } from "../../tree/storage.ts";
import type { E2fsprogs } from "./e2fsprogs.ts";
import type { FixedFile } from "./fixed-files.ts";
import type { Superblock } from "./superblock.ts";

const DEFAULT_MARGIN = 64 * MIB;
const MOST_ROUNDS = 8;
const RETRY_GROWTH = 1.2;

/** The free bytes to leave beside so many used ones. */
export type Margin = (usedBytes: number) => number;

export function parseMargin(text: string): Margin {
  const share = /^(\d+(?:\.\d+)?) ?%$/.exec(text.trim())?.[1];
  if (share !== undefined) return (usedBytes) => (usedBytes * Number(share)) / 100;
  const bytes = text === "" ? DEFAULT_MARGIN : parseSize(text);
  return () => bytes;
}

function marginOf({ blocks, freeBlocks, blockSize }: Superblock, margin: Margin): number {
  return margin((blocks - freeBlocks) * blockSize);
}

/** As for truncate, K and KiB are 1024 bytes, and KB is 1000. */
function parseSize(text: string): number {
  const [, amount, unit = "", suffix = ""] = /^(\d+(?:\.\d+)?) ?(?:([KMGT])(iB|B)?|B)$/i.exec(text.trim()) ?? [];
  if (amount === undefined) {
    if (text.trim() === "0") return 0;
    throw new UsageError(
      `--shrink ${quoted(text)} is no size`,
      "give the free space to leave with a unit, as in --shrink=200M or --shrink=20%",
    );
  }
  const power = unit === "" ? 0 : "KMGT".indexOf(unit.toUpperCase()) + 1;
  return Math.ceil(Number(amount) * (suffix.toUpperCase() === "B" ? 1000 : 1024) ** power);
}

/** Cuts a filesystem down until any user has just the margin free, or until resize2fs or a fixed file allows no more. */
export async function shrink(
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

function roundedUp(blocks: number, { blockSize, clusterBlocks }: Superblock): number {
  const step = Math.max(MIB / blockSize, clusterBlocks);
  return Math.ceil(blocks / step) * step;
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

export function shrinkNote(before: number, after: Superblock, margin: Margin, what = "the filesystem"): string {
  const free = Math.max(0, after.freeBlocks - after.reservedBlocks) * after.blockSize;
  return (
    `shrank ${what} from ${megabytes(before)} to ${megabytes(after.blocks * after.blockSize)}, ` +
    `with ${megabytes(free)} free (the margin is ${megabytes(marginOf(after, margin))})`
  );
}

/** Why a filesystem stays larger than the user may expect, if it does. */
export function notShrunkWarning(
  name: string,
  after: Superblock,
  isCut: boolean,
  fixed?: FixedFile,
): string | undefined {
  if (!fixed || after.blocks > roundedUp(fixed.end / after.blockSize, after))
    return isCut ? undefined : `--shrink: ${name} is as small as its content and the margin allow`;
  return (
    `--shrink: ${name} keeps ${megabytes(after.blocks * after.blockSize)}, since the boot loader finds ${fixed.path} ` +
    "by its place on the disk; to shrink it further, install the boot loader after the prune"
  );
}

export function shrunkOf(name: string, { freeBlocks, blockSize, freeInodes }: Superblock): Shrunk {
  return { name, freeBytes: freeBlocks * blockSize, freeInodes };
}
