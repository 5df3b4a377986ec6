import { UsageError } from "../../../support/errors.ts";
import { MIB } from "../../../support/limits.ts";
import { megabytes, quoted } from "../../../support/text.ts";
import { alignUp } from "../../bytes/ranges.ts";
import type { Shrunk } from "../../tree/storage.ts";
import type { Volume } from "../common/volume.ts";
import { bytesOf, type Superblock } from "./superblock.ts";
import type { ExtTree } from "./tree.ts";

const DEFAULT_MARGIN = 64 * MIB;

/** The free bytes to leave beside so many used ones. */
export type Margin = (usedBytes: number) => number;

export function parseMargin(text: string): Margin {
  const share = /^(\d+(?:\.\d+)?) ?%$/.exec(text.trim())?.[1];
  if (share !== undefined) return (usedBytes) => (usedBytes * Number(share)) / 100;
  const bytes = text === "" ? DEFAULT_MARGIN : parseSize(text);
  return () => bytes;
}

export function marginOf({ blocks, freeBlocks, blockSize }: Superblock, margin: Margin): number {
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

export function roundedUp(blocks: number, { blockSize, clusterBlocks }: Superblock): number {
  const step = Math.max(MIB / blockSize, clusterBlocks);
  return alignUp(blocks, step);
}

export function shrinkNote(before: number, after: Superblock, margin: Margin, what = "the filesystem"): string {
  const free = Math.max(0, after.freeBlocks - after.reservedBlocks) * after.blockSize;
  return (
    `shrank ${what} from ${megabytes(before)} to ${megabytes(bytesOf(after))}, ` +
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
    `--shrink: ${name} keeps ${megabytes(bytesOf(after))}, since the boot loader finds ${fixed.path} ` +
    "by its place on the disk; to shrink it further, install the boot loader after the prune"
  );
}

export function shrunkOf(name: string, { freeBlocks, blockSize, freeInodes }: Superblock): Shrunk {
  return { name, freeBytes: freeBlocks * blockSize, freeInodes };
}

/** The last file that must not move, and the byte of its filesystem at which it ends. */
export interface FixedFile {
  path: string;
  end: number;
}

const SECTOR = 512;
/** Where GRUB's boot sector has the number of core.img's first sector. */
const GRUB_CORE_SECTOR = 0x5c;

/** Some boot code knows no filesystem, and has the sectors of its next stage written into it. resize2fs would move them. */
export function lastFixedFile(tree: ExtTree): FixedFile | undefined {
  const { blockSize } = tree.inodes.superblock;
  const hasGrub = hasGrubBlockList(tree.volume);
  const paths = ["", "/boot"].flatMap((top) => [
    ...["", "/extlinux", "/syslinux"].map((folder) => `${top}${folder}/ldlinux.sys`),
    ...(hasGrub ? ["grub", "grub2"].map((folder) => `${top}/${folder}/i386-pc/core.img`) : []),
  ]);
  const ends = paths.flatMap((path) => {
    const inode = tree.entry(path)?.type === "file" ? tree.inode(path) : undefined;
    const runs = inode ? tree.inodes.runs(inode) : [];
    return runs.map(({ physical, count }) => ({ path, end: (physical + count) * blockSize }));
  });
  return ends.sort((a, b) => b.end - a.end)[0];
}

/** GRUB usually has its core before the first partition. One that is installed in a partition reads the file. */
function hasGrubBlockList({ input, start, size }: Volume): boolean {
  const [own, first] = [input.read(start, SECTOR), input.read(0, SECTOR)];
  const core = first.includes("GRUB") ? first.readUInt32LE(GRUB_CORE_SECTOR) * SECTOR : -1;
  return own.includes("GRUB") || (core >= start && core < start + size);
}
