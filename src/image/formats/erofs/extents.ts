import { LIMITS, MIB, tooLarge } from "../../../support/limits.ts";
import { alignUp, type Range } from "../../bytes/ranges.ts";
import { type Inode, LAYOUT, type Source } from "./inode.ts";
import { ALGORITHMS, type Algorithm, bytesAt, damaged, tooNew } from "./superblock.ts";

/** A stretch of a file, and how it is stored. */
export interface Extent {
  start: number;
  length: number;
  /** A rotated block has each byte where a block of the file would have it. */
  form: Algorithm | "plain" | "rotated" | "hole" | "fragment";
  /** Whole blocks of the volume, unless it is inline. A fragment's range is of the packed inode's content. */
  stored: Range;
  /** It lies right after its inode. */
  isInline?: boolean;
  /** It is only the start of what its blocks unpack to. */
  isPartial?: boolean;
}

export const NO_BLOCK = 0xffffffff;
export const CHUNK_FORMAT = { bits: 0x1f, wide: 0x20 } as const;

/** A compressed file's index has an entry for each block of its content: an extent starts in it, or goes on. */
export const ENTRY = { plain: 0, first: 1, goesOn: 2, second: 3, isPartial: 0x8000, isBlockCount: 0x800 } as const;
export const ADVICE = { short: 1, bigFirst: 2, bigSecond: 4, inline: 8, rotated: 0x10, fragment: 0x20 } as const;
export const INDEX_HEADER = 8;
export const ONE_FRAGMENT = 0x80;
/** What the kernel takes for one extent, packed and unpacked. */
export const MOST = { stored: MIB, length: 12 * MIB };

export const isCompressed = ({ layout }: Pick<Inode, "layout">): boolean =>
  layout === LAYOUT.fullIndex || layout === LAYOUT.compactIndex;

/** They cover the file in order, and lie inside the volume. */
export function readExtents(source: Source, inode: Inode): Extent[] {
  if (inode.size === 0) return [];
  const read = isCompressed(inode) ? compressedExtents : inode.layout === LAYOUT.chunks ? chunkExtents : flatExtents;
  const extents = read(source, inode);
  const { volume } = source;
  if (extents.some(({ form, stored }) => form !== "fragment" && stored[1] > volume.size))
    throw damaged(volume, `inode ${inode.number} points past its end`);
  return extents;
}

function flatExtents({ superblock: { blockSize } }: Source, { layout, size, address, bodyAt }: Inode): Extent[] {
  const blocks = alignUp(size, blockSize) - (layout === LAYOUT.flatWithTail ? blockSize : 0);
  const [at, length] = [address * blockSize, Math.min(size, blocks)];
  const extents: Extent[] = [
    { start: 0, length, form: "plain", stored: [at, at + blocks] },
    { start: length, length: size - length, form: "plain", stored: [bodyAt, bodyAt + size - length], isInline: true },
  ];
  return extents.filter((extent) => extent.length > 0);
}

function chunkExtents(source: Source, inode: Inode): Extent[] {
  const { blockSize } = source.superblock;
  const chunk = blockSize * 2 ** (inode.address & CHUNK_FORMAT.bits);
  const width = inode.address & CHUNK_FORMAT.wide ? 8 : 4;
  const count = Math.ceil(inode.size / chunk);
  const index = indexBytes(source, alignUp(inode.bodyAt, width), count * width);
  return Array.from({ length: count }, (_, each): Extent => {
    const [start, block] = [each * chunk, index.readUInt32LE((each + 1) * width - 4)];
    const length = Math.min(chunk, inode.size - start);
    if (block === NO_BLOCK) return { start, length, form: "hole", stored: [0, 0] };
    return {
      start,
      length,
      form: "plain",
      stored: [block * blockSize, block * blockSize + alignUp(length, blockSize)],
    };
  });
}

function indexBytes({ volume }: Source, at: number, length: number): Buffer {
  if (at + length <= volume.size && length > LIMITS.configurationBytes)
    throw tooLarge(`the index of a file in ${volume.name}`, LIMITS.configurationBytes);
  return bytesAt(volume, at, length);
}

/** The start of an extent, as an index has it. */
interface Head {
  start: number;
  type: number;
  block: number;
  blocks: number;
  isPartial?: boolean;
}

interface Index {
  heads: Head[];
  /** Where an inline extent follows it. */
  end: number;
}

function compressedExtents(source: Source, inode: Inode): Extent[] {
  const { volume, superblock } = source;
  const { blockSize } = superblock;
  const { size } = inode;
  const at = alignUp(inode.bodyAt, 8);
  const header = bytesAt(volume, at, INDEX_HEADER);
  if (header.readUInt8(7) & ONE_FRAGMENT) {
    const offset = header.readUIntLE(0, 6);
    return [{ start: 0, length: size, form: "fragment", stored: [offset, offset + size] }];
  }
  const advice = header.readUInt16LE(4);
  const isFull = inode.layout === LAYOUT.fullIndex;
  if (header.readUInt8(7) !== 0 || advice >= 2 * ADVICE.fragment || (isFull && advice & ADVICE.short))
    throw tooNew(volume, "a damaged index or one of an unknown kind");
  const count = Math.ceil(size / blockSize);
  const index = isFull
    ? fullIndex(source, at + 2 * INDEX_HEADER, count)
    : compactIndex(source, at + INDEX_HEADER, count, advice);
  // The last entry may only mark where the file ends.
  const heads = index.heads.filter(({ start }) => start < size);
  const extents = heads.map(({ start, type, block, blocks, isPartial }, each): Extent => {
    const length = (heads[each + 1]?.start ?? size) - start;
    const isLast = each === heads.length - 1;
    if (isLast && advice & ADVICE.fragment) {
      const offset = header.readUInt32LE(0) + (isFull ? block * 2 ** 32 : 0);
      return { start, length, form: "fragment", stored: [offset, offset + length] };
    }
    const isInline = isLast && (advice & ADVICE.inline) !== 0;
    const plain = advice & ADVICE.rotated && !isInline ? "rotated" : "plain";
    const form =
      type === ENTRY.plain ? plain : ALGORITHMS[(header.readUInt8(6) >> (type === ENTRY.first ? 0 : 4)) & 15];
    if (!form) throw tooNew(volume, "an unknown compressor");
    const [from, bytes] = isInline ? [index.end, header.readUInt16LE(2)] : [block * blockSize, blocks * blockSize];
    if (length <= 0 || bytes === 0 || bytes > MOST.stored || length > (type === ENTRY.plain ? bytes : MOST.length))
      throw damaged(volume, `inode ${inode.number} has an extent that is not valid`);
    return { start, length, form, stored: [from, from + bytes], isInline, isPartial };
  });
  if (extents[0]?.start !== 0) throw damaged(volume, `the index of inode ${inode.number} has no start`);
  return extents;
}

function fullIndex(source: Source, at: number, count: number): Index {
  const index = indexBytes(source, at, 8 * count);
  const heads: Head[] = [];
  for (let each = 0; each < count; each++) {
    const [flags, back] = [index.readUInt16LE(8 * each), index.readUInt16LE(8 * each + 4)];
    const [type, last] = [flags & 3, heads.at(-1)];
    if (type !== ENTRY.goesOn) {
      const start = each * source.superblock.blockSize + index.readUInt16LE(8 * each + 2);
      const isPartial = (flags & ENTRY.isPartial) !== 0;
      heads.push({ start, type, block: index.readUInt32LE(8 * each + 4), blocks: 1, isPartial });
    } else if (last && back & ENTRY.isBlockCount) last.blocks = back - ENTRY.isBlockCount;
  }
  return { heads, end: at + index.length };
}

/**
 * Entries come in packs, each ending in the block that its extents are counted from. A pack has 2 entries of 16 bits,
 * or 16 short ones of 14 bits. Short packs start on a multiple of 32 bytes.
 */
function compactIndex(source: Source, at: number, count: number, advice: number): Index {
  const { blockSize } = source.superblock;
  const lead = (alignUp(at, 32) - at) / 4;
  const short = advice & ADVICE.short && lead < count ? count - lead - ((count - lead) % 16) : 0;
  const index = indexBytes(source, at, 2 * short + 4 * alignUp(count - short, 2));
  const valueBits = Math.max(12, Math.log2(blockSize));
  const isBig = (advice & ADVICE.bigFirst) !== 0;
  const heads: Head[] = [];
  for (let first = 0, pack = 0; first < count; ) {
    const [entries, bits, bytes] = first >= lead && first < lead + short ? [16, 14, 32] : [2, 16, 8];
    let block = index.readUInt32LE(pack + bytes - 4) + (isBig ? 0 : 1);
    for (let each = 0; each < entries && first + each < count; each++) {
      const entry = index.readUInt32LE(pack + ((each * bits) >> 3)) >>> ((each * bits) & 7);
      const [value, type, last] = [entry & ((1 << valueBits) - 1), (entry >> valueBits) & 3, heads.at(-1)];
      if (type !== ENTRY.goesOn)
        heads.push({ start: (first + each) * blockSize + value, type, block: block++, blocks: 1 });
      else if (last && isBig && value & ENTRY.isBlockCount) {
        last.blocks = value & ~ENTRY.isBlockCount;
        // Its head has counted one block already, unless that was in the pack before.
        block += last.blocks - Math.min(each, 1);
      }
    }
    [first, pack] = [first + entries, pack + bytes];
  }
  return { heads, end: at + index.length };
}
