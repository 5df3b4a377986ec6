import { Refusal } from "../../../support/errors.ts";
import { notWhole, unsupported } from "../../bytes/bytes.ts";
import { labelAt, uuidAt, type Volume } from "../common/volume.ts";

const OFFSET = 1024;

const COMPAT = { journal: 0x4, sparseSuper2: 0x200 } as const;
export const INCOMPAT = { recover: 0x4, metaGroups: 0x10, wide: 0x80, mmp: 0x100 } as const;
export const RO_COMPAT = { sparseSuper: 0x1, quota: 0x100, bigalloc: 0x200, readOnly: 0x1000, shared: 0x4000 } as const;
/** All that Linux mounts: not compression, an external journal's own device, or Lustre's dirdata. */
const READABLE_INCOMPAT = 0x3e7d6;
const EXT3_INCOMPAT = 0x16;
const EXT3_RO_COMPAT = 0x7;

export interface Superblock {
  kind: "ext2" | "ext3" | "ext4";
  blockSize: number;
  /** Blocks are allocated this many at a time. */
  clusterBlocks: number;
  blocks: number;
  freeBlocks: number;
  reservedBlocks: number;
  firstBlock: number;
  blocksPerGroup: number;
  inodes: number;
  freeInodes: number;
  inodesPerGroup: number;
  inodeSize: number;
  descriptorSize: number;
  firstMetaGroup: number;
  backupGroups: number[];
  compat: number;
  incompat: number;
  roCompat: number;
  /** Why it must be checked before it is read, if it must. */
  unclean?: string;
}

export function isExt(volume: Volume): boolean {
  const bytes = volume.read(OFFSET, 80);
  // Two bytes of magic are too few, so the block size and the revision must make sense too.
  return (
    bytes.length === 80 &&
    bytes.readUInt16LE(56) === 0xef53 &&
    bytes.readUInt32LE(24) <= 6 &&
    bytes.readUInt32LE(76) <= 1
  );
}

export const extLabel = (volume: Volume): string => labelAt(volume, OFFSET + 120);

export const extUuid = (volume: Volume): string => uuidAt(volume, OFFSET + 104);

/** The features that ask something of the kernel: mke2fs's name, the superblock's field, and the bit. */
const FEATURES = [
  ["quota", 100, RO_COMPAT.quota],
  ["metadata_csum", 100, 0x400],
  ["project", 100, 0x2000],
  ["verity", 100, 0x8000],
  ["ea_inode", 96, 0x400],
  ["encrypt", 96, 0x10000],
  ["casefold", 96, 0x20000],
] as const;

export function extFeatures(volume: Volume): string[] {
  const bytes = Buffer.concat([volume.read(OFFSET, 104)], 104);
  return FEATURES.filter(([, field, bit]) => bytes.readUInt32LE(field) & bit).map(([name]) => name);
}

/** e2fsprogs looks for the block of multi-mount protection from the file's start, whatever offset it is given. */
export function needsOwnFile(volume: Volume): boolean {
  return volume.start > 0 && (readSuperblock(volume).incompat & INCOMPAT.mmp) !== 0;
}

export function damaged(volume: Volume, cause: string): Refusal {
  return new Refusal(
    "damaged-image",
    `${volume.name} is damaged: ${cause}`,
    "repair it with e2fsck -f, or make it again",
  );
}

export function readSuperblock(volume: Volume): Superblock {
  const bytes = volume.read(OFFSET, 1024);
  if (bytes.length < 1024 || !isExt(volume)) throw damaged(volume, "it has no whole superblock");
  const u32 = (offset: number): number => bytes.readUInt32LE(offset);
  const [compat, incompat, roCompat] = [u32(92), u32(96), u32(100)];
  if (incompat & ~READABLE_INCOMPAT) {
    const unknown = ((incompat & ~READABLE_INCOMPAT) >>> 0).toString(16);
    throw unsupported(
      `${volume.name} has ext features that kmodtrim can't read (0x${unknown})`,
      "mount it and prune the folder",
    );
  }
  const isWide = (incompat & INCOMPAT.wide) !== 0;
  const count = (low: number, high: number): number => u32(low) + (isWide ? u32(high) * 2 ** 32 : 0);
  const isExt4 = incompat & ~EXT3_INCOMPAT || roCompat & ~EXT3_RO_COMPAT;
  const superblock: Superblock = {
    kind: isExt4 ? "ext4" : compat & COMPAT.journal ? "ext3" : "ext2",
    blockSize: 1024 << u32(24),
    clusterBlocks: roCompat & RO_COMPAT.bigalloc ? 2 ** (u32(28) - u32(24)) : 1,
    blocks: count(4, 0x150),
    reservedBlocks: count(8, 0x154),
    freeBlocks: count(12, 0x158),
    firstBlock: u32(20),
    blocksPerGroup: u32(32),
    inodes: u32(0),
    freeInodes: u32(16),
    inodesPerGroup: u32(40),
    inodeSize: u32(76) === 0 ? 128 : bytes.readUInt16LE(88),
    descriptorSize: isWide ? bytes.readUInt16LE(254) : 32,
    firstMetaGroup: u32(260),
    backupGroups: [u32(0x24c), u32(0x250)],
    compat,
    incompat,
    roCompat,
    unclean: uncleanCause(bytes.readUInt16LE(58), incompat, u32(232)),
  };
  checkGeometry(volume, superblock);
  return superblock;
}

function uncleanCause(state: number, incompat: number, firstOrphan: number): string | undefined {
  if (incompat & INCOMPAT.recover) return "its journal needs recovery";
  if (state & 2) return "it is marked as having errors";
  return state & 1 && firstOrphan === 0 ? undefined : "it was not unmounted cleanly";
}

function checkGeometry(volume: Volume, superblock: Superblock): void {
  const { blockSize, blocks, inodeSize, descriptorSize, inodesPerGroup, blocksPerGroup } = superblock;
  const dividesBlock = (size: number, least: number): boolean => size >= least && blockSize % size === 0;
  if (!dividesBlock(inodeSize, 128) || !dividesBlock(descriptorSize, 32) || !inodesPerGroup || !blocksPerGroup) {
    throw damaged(volume, "its superblock makes no sense");
  }
  if (blocks * blockSize > volume.size) {
    throw notWhole(
      `${volume.name} is truncated: it has ${volume.size} of its filesystem's ${blocks * blockSize} bytes`,
    );
  }
}

/** The byte at which a block group's descriptor lies. */
export function descriptorOffset(superblock: Superblock, group: number): number {
  const { blockSize, descriptorSize, incompat, firstMetaGroup, firstBlock, blocksPerGroup } = superblock;
  const perBlock = blockSize / descriptorSize;
  const index = Math.floor(group / perBlock);
  const leader = index * perBlock;
  const block =
    incompat & INCOMPAT.metaGroups && index >= firstMetaGroup && index > 0
      ? firstBlock + leader * blocksPerGroup + Number(hasBackup(superblock, leader))
      : Math.floor(OFFSET / blockSize) + 1 + index;
  return block * blockSize + (group - leader) * descriptorSize;
}

function hasBackup({ compat, roCompat, backupGroups }: Superblock, group: number): boolean {
  if (compat & COMPAT.sparseSuper2) return backupGroups.includes(group);
  if (!(roCompat & RO_COMPAT.sparseSuper)) return true;
  return [3, 5, 7].some((base) => base ** Math.round(Math.log(group) / Math.log(base)) === group);
}

export const bytesOf = ({ blocks, blockSize }: Superblock): number => blocks * blockSize;
