import { Refusal } from "../support/errors.ts";
import { MIB } from "../support/limits.ts";
import type { Input } from "./bytes/bytes.ts";
import { holdsData, type Range } from "./bytes/copying.ts";
import { foreignFormat } from "./formats/common/foreign.ts";
import { verityDataBytes } from "./formats/common/verity.ts";
import { Volume } from "./formats/common/volume.ts";
import { isDisk, readPartitions } from "./formats/disk/partitions.ts";
import { withE2fsprogs } from "./formats/ext/e2fsprogs.ts";
import { isExt, RO_COMPAT, readSuperblock } from "./formats/ext/superblock.ts";
import { isFat } from "./formats/fat/layout.ts";
import { FatTree } from "./formats/fat/tree.ts";

/**
 * The parts of a filesystem or disk image whose bytes nothing reads before it has written them. Neither zeros nor the
 * file's holes are a sign of that: a journal, an inode table or a boot loader may need its zeros.
 */
export async function unusedRanges(image: Input): Promise<Range[]> {
  if (!isDisk(image)) return unusedIn(new Volume(image));
  const volumes = (await readPartitions(image, [])).map(({ volume }) => volume);
  // A hash tree covers free blocks too, and doesn't say whose.
  const hashed = Math.min(...volumes.map((volume) => verityDataBytes(volume) ?? Number.POSITIVE_INFINITY));
  const overlaps = (a: Volume, b: Volume): boolean =>
    a !== b && a.start < b.start + b.size && b.start < a.start + a.size;
  const found: Range[][] = [];
  for (const volume of volumes) {
    if (volume.size < hashed && !volumes.some((other) => overlaps(volume, other))) found.push(await unusedIn(volume));
  }
  // The ends of the unpartitioned rest are written, to clear what an earlier table or RAID left on the card.
  const rest: Range = [Math.max(...volumes.map(({ start, size }) => start + size)) + MIB, image.size - MIB];
  return [...found.flat(), ...(rest[0] < rest[1] && !(await holdsData(image, rest)) ? [rest] : [])];
}

async function unusedIn(volume: Volume): Promise<Range[]> {
  try {
    if (isExt(volume)) return await freeInExt(volume);
    // Another filesystem may have been made over a FAT and left its boot sector.
    return isFat(volume) && foreignFormat(volume)?.what.includes("FAT") ? await freeInFat(volume) : [];
  } catch (error) {
    // What can't be read is written whole.
    if (error instanceof Refusal && /^(damaged|unsupported)-image$/.test(error.code)) return [];
    throw error;
  }
}

async function freeInExt(volume: Volume): Promise<Range[]> {
  const superblock = readSuperblock(volume);
  if (superblock.unclean || superblock.roCompat & (RO_COMPAT.shared | RO_COMPAT.readOnly)) return [];
  const end = volume.start + superblock.blocks * superblock.blockSize;
  if (await isFollowed(volume, end)) return [];
  const free = await withE2fsprogs(volume.input.path, volume, async (tools) =>
    (await tools.problem({ butQuotas: true })) ? [] : tools.freeRanges(superblock),
  );
  return free.map(([first, last]) => [first, Math.min(last, end)]);
}

async function freeInFat(volume: Volume): Promise<Range[]> {
  const { table } = new FatTree(volume);
  if (await isFollowed(volume, volume.start + table.geometry.bytes)) return [];
  return table.free().map(([first, last]) => [volume.start + first, volume.start + last]);
}

/** A hash tree, a signature or a RAID's superblock after a filesystem makes every block of it count. */
function isFollowed({ input, start, size }: Volume, end: number): Promise<boolean> {
  return holdsData(input, [end, start + size]);
}
