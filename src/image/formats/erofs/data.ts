// A file's data as it goes into a new filesystem: its blocks as they are stored, and a new index that finds them.

import { Bytes, bufferBytes } from "../../bytes/bytes.ts";
import { alignUp } from "../../bytes/ranges.ts";
import {
  ADVICE,
  CHUNK_FORMAT,
  ENTRY,
  type Extent,
  INDEX_HEADER,
  isCompressed,
  NO_BLOCK,
  ONE_FRAGMENT,
  readExtents,
} from "./extents.ts";
import { type Inode, LAYOUT } from "./inode.ts";
import type { Inodes } from "./inodes.ts";
import { ALGORITHMS, bytesAt, isPadded, type Superblock } from "./superblock.ts";

/** An extent, and the bytes that it is stored in. */
export type Piece = Extent & { from: Bytes };

export interface Data {
  size: number;
  pieces: Piece[];
  /** A compressed file has the header of its index, and one in chunks their format. */
  indexHeader?: Buffer;
  chunkFormat?: number;
}

/** The block of the new filesystem where a piece starts. */
export type Locate = (piece: Piece) => number;

export function storedData(inodes: Inodes, inode: Inode): Data {
  const { volume } = inodes;
  const { size } = inode;
  const pieces = readExtents(inodes, inode).map((extent) => ({ ...extent, from: volume }));
  if (size === 0) return { size, pieces };
  if (isCompressed(inode))
    return { size, pieces, indexHeader: bytesAt(volume, alignUp(inode.bodyAt, 8), INDEX_HEADER) };
  return { size, pieces, chunkFormat: inode.layout === LAYOUT.chunks ? inode.address & 0xffff : undefined };
}

/** `content` is read only when the filesystem is written, so it may change until then. */
export function plainData(content: Buffer, blockSize: number): Data {
  const [size, from] = [content.length, bufferBytes("", content)];
  const whole = size - (size % blockSize);
  const pieces: Piece[] = [
    { from, start: 0, length: whole, form: "plain", stored: [0, whole] },
    { from, start: whole, length: size - whole, form: "plain", stored: [whole, size], isInline: true },
  ];
  return { size, pieces: pieces.filter(({ length }) => length > 0) };
}

export const inlineBytes = ({ pieces }: Data): number => {
  const last = pieces.at(-1);
  return last?.isInline ? last.stored[1] - last.stored[0] : 0;
};

/** The same data with a block for its inline piece. */
export function withoutInline(data: Data, superblock: Superblock): Data {
  const { size, pieces, indexHeader } = data;
  const { blockSize } = superblock;
  const moved = indexHeader ? pieces.slice(-1) : pieces;
  const [first] = moved as [Piece];
  const read = (): Buffer =>
    Buffer.concat(moved.map(({ from, stored }) => from.read(stored[0], stored[1] - stored[0])));
  const isRotated = first.form === "plain" && ((indexHeader?.readUInt16LE(4) ?? 0) & ADVICE.rotated) !== 0;
  const total = indexHeader ? blockSize : alignUp(size, blockSize);
  const blocks = (): Buffer => {
    const bytes = read();
    const shift = isPadded(superblock, first.form) ? total - bytes.length : isRotated ? first.start % blockSize : 0;
    const padded = Buffer.concat([bytes], total);
    return Buffer.concat([padded.subarray(total - shift), padded.subarray(0, total - shift)]);
  };
  const from = new Bytes("", total, (offset, length) => blocks().subarray(offset, offset + length));
  const piece: Piece = { ...first, from, length: size - first.start, stored: [0, total], isInline: false };
  return { ...data, pieces: [...pieces.slice(0, -moved.length), piece] };
}

export interface Body {
  layout: number;
  /** For the inode's field of that name. */
  address: number;
  /** What goes between the xattrs, which end at `at`, and the inline piece. Its length doesn't depend on `locate`. */
  index: Buffer;
}

export function bodyOf(data: Data, at: number, blockSize: number, locate: Locate): Body {
  const { pieces, indexHeader, chunkFormat } = data;
  const aligned = (unit: number, index: Buffer): Buffer => Buffer.concat([Buffer.alloc(alignUp(at, unit) - at), index]);
  if (indexHeader) {
    const address = pieces
      .filter(takesBlocks)
      .reduce((sum, { stored }) => sum + (stored[1] - stored[0]) / blockSize, 0);
    return {
      layout: LAYOUT.fullIndex,
      address,
      index: aligned(8, compressedIndex(data, indexHeader, blockSize, locate)),
    };
  }
  if (chunkFormat !== undefined) {
    const width = chunkFormat & CHUNK_FORMAT.wide ? 8 : 4;
    const index = Buffer.alloc(width * pieces.length);
    for (const [each, piece] of pieces.entries())
      index.writeUInt32LE(piece.form === "hole" ? NO_BLOCK : locate(piece), (each + 1) * width - 4);
    return { layout: LAYOUT.chunks, address: chunkFormat, index: aligned(width, index) };
  }
  const [first] = pieces;
  const address = !first ? 0 : first.isInline ? NO_BLOCK : locate(first);
  return { layout: inlineBytes(data) > 0 ? LAYOUT.flatWithTail : LAYOUT.flat, address, index: Buffer.alloc(0) };
}

export const takesBlocks = ({ form, isInline }: Piece): boolean => !isInline && form !== "hole" && form !== "fragment";

/** Always the full kind of index. The compact one saves 6 bytes a block, but needs the blocks to follow each other. */
function compressedIndex(data: Data, oldHeader: Buffer, blockSize: number, locate: Locate): Buffer {
  const { size, pieces } = data;
  const last = pieces.at(-1) as Piece;
  const isFragment = last.form === "fragment";
  if (oldHeader.readUInt8(7) & ONE_FRAGMENT) {
    const header = Buffer.from(oldHeader);
    header.writeUIntLE(last.stored[0], 0, 6);
    return header;
  }
  const count = Math.ceil(size / blockSize);
  const index = Buffer.concat([oldHeader], 2 * INDEX_HEADER + 8 * count);
  const advice = (oldHeader.readUInt16LE(4) & ~(ADVICE.short | ADVICE.inline)) | (last.isInline ? ADVICE.inline : 0);
  index.writeUInt32LE(isFragment ? last.stored[0] % 2 ** 32 : inlineBytes(data) * 2 ** 16, 0);
  index.writeUInt16LE(advice, 4);
  const put = (entry: number, flags: number, offset: number, rest: number): void => {
    const at = 2 * INDEX_HEADER + 8 * entry;
    index.writeUInt16LE(flags, at);
    index.writeUInt16LE(offset, at + 2);
    index.writeUInt32LE(rest, at + 4);
  };
  for (const piece of pieces) {
    const { start, length, form, stored, isPartial } = piece;
    const isFirst = form === "fragment" || form === ALGORITHMS[oldHeader.readUInt8(6) & 15];
    const type = form === "plain" || form === "rotated" ? ENTRY.plain : isFirst ? ENTRY.first : ENTRY.second;
    const blocks = takesBlocks(piece) ? (stored[1] - stored[0]) / blockSize : 1;
    const block = takesBlocks(piece) ? locate(piece) : form === "fragment" ? Math.floor(stored[0] / 2 ** 32) : 0;
    const [head, offset] = [Math.floor(start / blockSize), start % blockSize];
    // An extent of several blocks needs the entry after its head to say so, even if the file ends there.
    const end = Math.max(Math.floor((start + length) / blockSize), head + Math.min(blocks, 2));
    const isCounted = advice & (type === ENTRY.first ? ADVICE.bigFirst : ADVICE.bigSecond);
    put(head, type | (isPartial ? ENTRY.isPartial : 0), offset, block);
    for (let entry = head + 1; entry < end; entry++) {
      const back =
        entry === head + 1 && isCounted ? ENTRY.isBlockCount | blocks : Math.min(entry - head, ENTRY.isBlockCount - 1);
      put(entry, ENTRY.goesOn, offset, back + Math.min(end - entry, 0xffff) * 2 ** 16);
    }
    if (piece === last && end < count) put(end, ENTRY.plain, size % blockSize, 0);
  }
  return index;
}
