import { remembered } from "../../../support/remembered.ts";
import type { Bytes } from "../../bytes/bytes.ts";
import { copyPieces, type Sink } from "../../bytes/copying.ts";
import { alignUp, type Range } from "../../bytes/ranges.ts";
import { Compaction } from "./compaction.ts";
import { bodyOf, type Data, inlineBytes, type Locate, plainData, takesBlocks, withoutInline } from "./data.ts";
import { encodeFolder } from "./folders.ts";
import { SLOT, XATTR_HEADER } from "./inode.ts";
import { checksumOf, FIELD, INCOMPAT, SUPERBLOCK_AT, type Superblock } from "./superblock.ts";
import { type Xattr, XattrTable } from "./xattrs.ts";

/** An inode of the filesystem that is to be written. */
export interface Planned {
  /** It has the mode, the owner, the time and a device's number. The rest of it is filled in. */
  header: Buffer;
  mode: number;
  xattrs: Xattr[];
  /** A device, a pipe or a socket has neither. */
  data?: Data;
  children?: Map<string, Planned>;
}

interface Placed {
  planned: Planned;
  mode: number;
  number: number;
  links: number;
  xattrs: Buffer;
  data?: Data;
}

/** A whole filesystem: the superblock and the inodes, then the shared xattrs, then the blocks of data. */
export class Encoder {
  readonly size: number;
  private readonly placed = new Map<Planned, Placed>();
  private readonly xattrs = new XattrTable();
  private readonly space: Space;
  /** A folder's blocks are made twice: for their length, and again once every inode has its number. */
  private readonly folders: (() => void)[] = [];
  private readonly sources = new Map<Bytes, { at: number; blocks: Compaction }>();
  private readonly dataAt: number;

  constructor(
    private readonly superblock: Superblock,
    private readonly root: Planned,
    private readonly packed?: Planned,
  ) {
    const { blockSize, head } = superblock;
    this.space = new Space(blockSize);
    this.space.take(head.length);
    // The root comes first, as its number must fit 16 bits.
    this.place(root, root);
    if (packed) this.place(packed, root).links = 1;
    for (const fill of this.folders) fill();

    const used = new Map<Bytes, Range[]>();
    for (const { data } of this.placed.values())
      for (const piece of data?.pieces.filter(takesBlocks) ?? [])
        remembered(used, piece.from, () => []).push(piece.stored);
    const xattrBytes = this.xattrs.entries.reduce((sum, { length }) => sum + length, 0);
    this.dataAt = this.space.size + alignUp(xattrBytes, blockSize);
    this.size = this.dataAt;
    for (const [from, ranges] of used) {
      const blocks = new Compaction(ranges);
      this.sources.set(from, { at: this.size, blocks });
      this.size += blocks.size;
    }
  }

  async write(sink: Sink): Promise<void> {
    await sink(this.metadata());
    for (const [from, { blocks }] of this.sources) {
      // Most sources are the block or two of a folder, for which copyPieces would set up its buffers.
      if (blocks.size === from.size && !from.path) await sink(from.read(0, from.size));
      else await copyPieces(from, blocks.ranges, sink);
    }
  }

  private place(planned: Planned, parent: Planned): Placed {
    const known = this.placed.get(planned);
    if (known) return known;
    const { blockSize } = this.superblock;
    const { header, mode, children } = planned;
    const placed: Placed = {
      planned,
      mode,
      number: 0,
      links: 0,
      xattrs: this.xattrs.add(planned.xattrs),
      data: planned.data,
    };
    this.placed.set(planned, placed);
    const names = children && new Map([[".", planned], ["..", parent], ...children]);
    if (names) {
      const encode = (): Buffer =>
        encodeFolder(
          Array.from(names, ([name, each]) => [name, this.placed.get(each) ?? { mode: 0, number: 0 }]),
          blockSize,
        );
      const content = encode();
      this.folders.push(() => encode().copy(content));
      placed.data = plainData(content, blockSize);
    }
    let bytes = header.length + placed.xattrs.length;
    if (placed.data) {
      bytes += bodyOf(placed.data, bytes, blockSize, () => 0).index.length;
      // An inline piece may not cross into the next block.
      if ((bytes % blockSize) + inlineBytes(placed.data) > blockSize)
        placed.data = withoutInline(placed.data, this.superblock);
      bytes += inlineBytes(placed.data);
    }
    placed.number = this.space.take(bytes) / SLOT;
    for (const each of names?.values() ?? []) this.place(each, planned).links++;
    return placed;
  }

  private metadata(): Buffer {
    const { blockSize, head, incompat } = this.superblock;
    const metadata = Buffer.concat([head], this.dataAt);
    const locate: Locate = ({ from, stored }) => {
      const source = this.sources.get(from);
      return source ? (source.at + source.blocks.moved(stored[0])) / blockSize : 0;
    };
    let serial = 0;
    for (const placed of this.placed.values())
      encodeInode(placed, ++serial, blockSize, locate).copy(metadata, placed.number * SLOT);
    Buffer.concat(this.xattrs.entries).copy(metadata, this.space.size);

    const fields = metadata.subarray(SUPERBLOCK_AT);
    fields.writeUInt16LE(this.placed.get(this.root)?.number ?? 0, FIELD.root);
    fields.writeBigUInt64LE(BigInt(this.placed.size), FIELD.inodes);
    fields.writeUInt32LE(this.size / blockSize, FIELD.blocks);
    fields.writeUInt32LE(0, FIELD.inodeBlock);
    fields.writeUInt32LE(this.xattrs.entries.length && this.space.size / blockSize, FIELD.xattrBlock);
    // Each xattr is written with its whole name.
    fields.writeUInt32LE(incompat & ~INCOMPAT.xattrPrefixes, FIELD.incompat);
    fields.fill(0, FIELD.prefixCount, FIELD.packed);
    fields.writeBigUInt64LE(BigInt((this.packed && this.placed.get(this.packed)?.number) ?? 0), FIELD.packed);
    fields.writeUInt32LE(checksumOf(metadata, blockSize) ?? 0, FIELD.checksum);
    return metadata;
  }
}

function encodeInode(
  { planned, links, xattrs, data }: Placed,
  serial: number,
  blockSize: number,
  locate: Locate,
): Buffer {
  const header = Buffer.from(planned.header);
  const isExtended = header.length > SLOT;
  header.writeUInt16LE(xattrs.length && 1 + (xattrs.length - XATTR_HEADER) / 4, 2);
  header.writeUInt32LE(serial, 20);
  if (isExtended) header.writeUInt32LE(links, 44);
  else header.writeUInt16LE(Math.min(links, 0xffff), 6);
  if (!data) return Buffer.concat([header, xattrs]);
  const { layout, address, index } = bodyOf(data, header.length + xattrs.length, blockSize, locate);
  header.writeUInt16LE((layout << 1) | Number(isExtended), 0);
  header.writeUIntLE(data.size, 8, isExtended ? 6 : 4);
  header.writeUInt32LE(address, 16);
  const last = data.pieces.at(-1);
  const inline = last?.isInline ? [last.from.read(last.stored[0], inlineBytes(data))] : [];
  return Buffer.concat([header, xattrs, index, ...inline]);
}

/** Hands out room for inodes: in the block that has the least to spare, or else from the start of a new one. */
class Space {
  size = 0;
  /** Where the free ends of blocks start, by how many slots they have. */
  private readonly free: number[][];

  constructor(private readonly blockSize: number) {
    this.free = Array.from({ length: blockSize / SLOT }, () => []);
  }

  take(bytes: number): number {
    const slots = Math.ceil(bytes / SLOT);
    const at = this.free.find((starts, count) => count >= slots && starts.length > 0)?.pop() ?? this.size;
    const end = at + slots * SLOT;
    const blockEnd = alignUp(end, this.blockSize);
    this.free[(blockEnd - end) / SLOT]?.push(end);
    this.size = Math.max(this.size, blockEnd);
    return at;
  }
}
