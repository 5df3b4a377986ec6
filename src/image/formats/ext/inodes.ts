import { LIMITS, tooLarge } from "../../../support/limits.ts";
import { entryType } from "../../tree/storage.ts";
import type { Volume } from "../common/volume.ts";
import { damaged, descriptorOffset, readSuperblock, type Superblock } from "./superblock.ts";

export const FLAG = { encrypted: 0x800, extents: 0x80000, verity: 0x100000, inline: 0x10000000 } as const;
const MAP_BYTES = 60;
const EXTENT_MAGIC = 0xf30a;
const UNWRITTEN = 32768;
const XATTR_MAGIC = 0xea020000;
const XATTR_PREFIXES: Record<number, string> = {
  0: "",
  1: "user.",
  2: "system.posix_acl_access",
  3: "system.posix_acl_default",
  4: "trusted.",
  6: "security.",
  7: "system.",
  8: "system.richacl",
  10: "gnu.",
};
export const INLINE_DATA = "system.data";

export interface Inode {
  number: number;
  /** With the type bits. */
  mode: number;
  uid: number;
  gid: number;
  size: number;
  links: number;
  flags: number;
  xattrBlock: number;
  bytes: Buffer;
}

/** Blocks that follow one another both in a file and on the volume. */
export interface Run {
  logical: number;
  physical: number;
  count: number;
}

export interface Xattr {
  /** Its bytes, as Latin-1. */
  name: string;
  /** As it is stored. Absent when it has an inode of its own. */
  value?: Buffer;
}

/**
 * Reads the inodes of an ext2, ext3 or ext4 filesystem. debugfs could, but only with a process for each question
 * and in text that can't hold every file name.
 */
export class Inodes {
  readonly superblock: Superblock;
  private readonly tables = new Map<number, number>();

  constructor(readonly volume: Volume) {
    this.superblock = readSuperblock(volume);
  }

  get(number: number): Inode {
    const { inodes, inodesPerGroup, inodeSize } = this.superblock;
    if (number < 1 || number > inodes) throw damaged(this.volume, `there is no inode ${number}`);
    const table = this.table(Math.floor((number - 1) / inodesPerGroup));
    const bytes = this.read(table + ((number - 1) % inodesPerGroup) * inodeSize, inodeSize);
    const mode = bytes.readUInt16LE(0);
    return {
      number,
      mode,
      uid: bytes.readUInt16LE(2) + bytes.readUInt16LE(120) * 2 ** 16,
      gid: bytes.readUInt16LE(24) + bytes.readUInt16LE(122) * 2 ** 16,
      size: bytes.readUInt32LE(4) + (entryType(mode) === "file" ? bytes.readUInt32LE(108) * 2 ** 32 : 0),
      links: bytes.readUInt16LE(26),
      flags: bytes.readUInt32LE(32),
      xattrBlock: bytes.readUInt32LE(104) + bytes.readUInt16LE(118) * 2 ** 32,
      bytes,
    };
  }

  /** Whether the content lies in the inode itself, as that of a short link does. */
  isInline({ flags, mode, size }: Inode): boolean {
    return (flags & FLAG.inline) !== 0 || (entryType(mode) === "link" && size < MAP_BYTES);
  }

  /** Inline content starts where the block map would be, and goes on in an xattr. */
  inlineParts(inode: Inode): [Buffer, Buffer] {
    const rest = inode.flags & FLAG.inline ? this.xattrs(inode).find(({ name }) => name === INLINE_DATA) : undefined;
    return [blockMap(inode), rest?.value ?? Buffer.alloc(0)];
  }

  content(inode: Inode): Buffer {
    if (inode.size > LIMITS.moduleBytes)
      throw tooLarge(`inode ${inode.number} of ${this.volume.name}`, LIMITS.moduleBytes);
    if (this.isInline(inode)) return Buffer.concat(this.inlineParts(inode), inode.size);
    const { blockSize } = this.superblock;
    const runs = this.runs(inode).filter(({ logical }) => logical * blockSize < inode.size);
    const readRun = ({ logical, physical, count }: Run): Buffer =>
      this.read(physical * blockSize, Math.min(count * blockSize, inode.size - logical * blockSize));
    const [first] = runs;
    if (first?.logical === 0 && first.count * blockSize >= inode.size) return readRun(first);
    const content = Buffer.alloc(inode.size);
    for (const run of runs) readRun(run).copy(content, run.logical * blockSize);
    return content;
  }

  /** The written data blocks, in the file's order. */
  runs(inode: Inode): Run[] {
    if (this.isInline(inode)) return [];
    const runs: Run[] = [];
    const invalid = (): Error => damaged(this.volume, `the block map of inode ${inode.number} is not valid`);
    const add = (logical: number, physical: number, count: number): void => {
      const last = runs.at(-1);
      if (physical + count > this.superblock.blocks || (last && logical < last.logical + last.count)) throw invalid();
      if (last && last.logical + last.count === logical && last.physical + last.count === physical) last.count += count;
      else runs.push({ logical, physical, count });
    };
    const seen = new Set<number>();
    const mapBlock = (block: number): Buffer => {
      if (seen.has(block)) throw invalid();
      seen.add(block);
      return this.block(block);
    };

    const addExtents = (node: Buffer, deepest: number): void => {
      const [end, depth] = [12 + 12 * node.readUInt16LE(2), node.readUInt16LE(6)];
      if (node.readUInt16LE(0) !== EXTENT_MAGIC || depth > deepest || end > node.length) throw invalid();
      for (let at = 12; at < end; at += 12) {
        const count = node.readUInt16LE(at + 4);
        if (depth > 0) addExtents(mapBlock(node.readUIntLE(at + 4, 6)), depth - 1);
        else if (count <= UNWRITTEN)
          add(node.readUInt32LE(at), node.readUInt16LE(at + 6) * 2 ** 32 + node.readUInt32LE(at + 8), count);
      }
    };
    const perBlock = this.superblock.blockSize / 4;
    const addIndirect = (block: number, logical: number, depth: number): void => {
      if (block === 0) return;
      if (depth === 0) add(logical, block, 1);
      else {
        const pointers = mapBlock(block);
        for (let index = 0; index < perBlock; index++)
          addIndirect(pointers.readUInt32LE(4 * index), logical + index * perBlock ** (depth - 1), depth - 1);
      }
    };

    const map = blockMap(inode);
    if (inode.flags & FLAG.extents) addExtents(map, 5);
    else {
      for (let index = 0, logical = 0; index < MAP_BYTES / 4; index++) {
        const depth = Math.max(0, index - 11);
        addIndirect(map.readUInt32LE(4 * index), logical, depth);
        logical += perBlock ** depth;
      }
    }
    return runs;
  }

  xattrs(inode: Inode): Xattr[] {
    const spare = inode.bytes.subarray(inode.bytes.length > 128 ? 128 + inode.bytes.readUInt16LE(128) : 128);
    const hasOwn = spare.length >= 8 && spare.readUInt32LE(0) === XATTR_MAGIC;
    return [
      ...(hasOwn ? this.parseXattrs(inode, spare.subarray(4), 0) : []),
      ...(inode.xattrBlock ? this.parseXattrs(inode, this.block(inode.xattrBlock), 32) : []),
    ];
  }

  block(number: number): Buffer {
    return this.read(number * this.superblock.blockSize, this.superblock.blockSize);
  }

  private parseXattrs(inode: Inode, area: Buffer, start: number): Xattr[] {
    const xattrs: Xattr[] = [];
    for (let at = start; at + 16 <= area.length && area.readUInt32LE(at) !== 0; ) {
      const [nameEnd, prefix] = [at + 16 + area.readUInt8(at), XATTR_PREFIXES[area.readUInt8(at + 1)]];
      const [offset, size] = [area.readUInt16LE(at + 2), area.readUInt32LE(at + 8)];
      const isHere = area.readUInt32LE(at + 4) === 0;
      if (prefix === undefined || nameEnd > area.length || (isHere && offset + size > area.length)) {
        throw damaged(this.volume, `the xattrs of inode ${inode.number} are not valid`);
      }
      const name = prefix + area.toString("latin1", at + 16, nameEnd);
      xattrs.push({ name, value: isHere ? area.subarray(offset, offset + size) : undefined });
      at = (nameEnd + 3) & ~3;
    }
    return xattrs;
  }

  private table(group: number): number {
    let offset = this.tables.get(group);
    if (offset === undefined) {
      const { descriptorSize, blockSize } = this.superblock;
      const descriptor = this.read(descriptorOffset(this.superblock, group), descriptorSize);
      offset =
        (descriptor.readUInt32LE(8) + (descriptorSize >= 64 ? descriptor.readUInt32LE(40) * 2 ** 32 : 0)) * blockSize;
      this.tables.set(group, offset);
    }
    return offset;
  }

  private read(offset: number, length: number): Buffer {
    if (offset + length > this.volume.size) throw damaged(this.volume, `it refers to byte ${offset}, beyond its end`);
    return this.volume.read(offset, length);
  }
}

function blockMap({ bytes }: Inode): Buffer {
  return bytes.subarray(40, 40 + MAP_BYTES);
}
