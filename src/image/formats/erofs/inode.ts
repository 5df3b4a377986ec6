import type { Bytes } from "../../bytes/bytes.ts";
import { bytesAt, damaged, type Superblock, tooNew } from "./superblock.ts";

/** An inode's number is its place, in these units. */
export const SLOT = 32;
export const XATTR_HEADER = 12;

export const LAYOUT = { flat: 0, fullIndex: 1, flatWithTail: 2, compactIndex: 3, chunks: 4 } as const;

export interface Inode {
  number: number;
  /** As it is stored: 32 bytes, or 64 for one with a time of its own or with large numbers. */
  header: Buffer;
  layout: number;
  mode: number;
  size: number;
  uid: number;
  gid: number;
  links: number;
  /** By its layout: its first block, or the size of its chunks. A device has its number here. */
  address: number;
  /** Where its xattrs start, and where they end and its index or its last bytes start. */
  xattrsAt: number;
  bodyAt: number;
}

/** A volume whose superblock is read. */
export interface Source {
  volume: Bytes;
  superblock: Superblock;
}

export function readInode({ volume, superblock }: Source, number: number): Inode {
  const at = superblock.inodesAt + number * SLOT;
  const format = bytesAt(volume, at, 2).readUInt16LE();
  const isExtended = (format & 1) !== 0;
  const header = bytesAt(volume, at, isExtended ? 2 * SLOT : SLOT);
  const layout = format >> 1;
  if (layout > LAYOUT.chunks) throw tooNew(volume, "a damaged inode or one of an unknown kind");
  const size = isExtended ? Number(header.readBigUInt64LE(8)) : header.readUInt32LE(8);
  if (!Number.isSafeInteger(size)) throw damaged(volume, `the size of inode ${number} is not valid`);
  const xattrSlots = header.readUInt16LE(2);
  return {
    number,
    header,
    layout,
    mode: header.readUInt16LE(4),
    size,
    uid: isExtended ? header.readUInt32LE(24) : header.readUInt16LE(24),
    gid: isExtended ? header.readUInt32LE(28) : header.readUInt16LE(26),
    links: isExtended ? header.readUInt32LE(44) : header.readUInt16LE(6),
    address: header.readUInt32LE(16),
    xattrsAt: at + header.length,
    bodyAt: at + header.length + (xattrSlots && XATTR_HEADER + 4 * (xattrSlots - 1)),
  };
}
