import type { Refusal } from "../../../support/errors.ts";
import { lazy } from "../../../support/remembered.ts";
import { type Bytes, notWhole, unsupported } from "../../bytes/bytes.ts";
import { alignUp } from "../../bytes/ranges.ts";
import { labelAt, uuidAt } from "../common/volume.ts";

export const SUPERBLOCK_AT = 1024;
const SIZE = 128;
const COMPOSEFS = "\x9a\x62\x78\xd0";
const COMPAT = { checksum: 1, known: 7 };

/** By their number on disk. */
export const ALGORITHMS = ["lz4", "lzma", "deflate", "zstd"] as const;
export type Algorithm = (typeof ALGORITHMS)[number];

export const INCOMPAT = { zeroPadding: 1, settings: 2, fragments: 0x20, xattrPrefixes: 0x40, known: 0x7f } as const;

export const FIELD = {
  checksum: 4,
  compat: 8,
  blockBits: 12,
  extraSlots: 13,
  root: 14,
  inodes: 16,
  time: 24,
  blocks: 36,
  inodeBlock: 40,
  xattrBlock: 44,
  uuid: 48,
  label: 64,
  incompat: 80,
  algorithms: 84,
  devices: 86,
  prefixCount: 91,
  prefixStart: 92,
  packed: 96,
} as const;

export interface Superblock {
  /** The volume from its start to the end of the compressors' settings, which follow the superblock. */
  head: Buffer;
  blockSize: number;
  usedBytes: number;
  /** When it was made, in seconds. */
  time: number;
  incompat: number;
  /** Where inodes and shared xattrs are counted from. */
  inodesAt: number;
  xattrsAt: number;
  root: number;
  /** The inode that holds the fragments of all files, if there is one. */
  packed?: number;
  prefixes: { count: number; start: number };
  /** Each compressor's settings, as a part of `head`. An image with only lz4's defaults has none. */
  settings: Map<Algorithm, Buffer>;
}

export const isErofs = (volume: Bytes): boolean => volume.has(SUPERBLOCK_AT, "\xe2\xe1\xf5\xe0");

export const erofsLabel = (volume: Bytes): string => labelAt(volume, SUPERBLOCK_AT + FIELD.label);

export const erofsUuid = (volume: Bytes): string => uuidAt(volume, SUPERBLOCK_AT + FIELD.uuid);

/** Compressed data ends with its last block, and zeros fill the front. Only the oldest lz4 images have it the other way. */
export const isPadded = ({ incompat }: Superblock, form: string): boolean =>
  form === "lz4" ? (incompat & INCOMPAT.zeroPadding) !== 0 : form !== "plain";

export const damaged = ({ name }: Bytes, cause: string): Refusal => notWhole(`${name} is a damaged erofs: ${cause}`);

export function tooNew({ name }: Bytes, what: string): Refusal {
  return unsupported(
    `${name} is an erofs with ${what}, which kmodtrim can't read`,
    "make it with the features of erofs-utils 1.8, or prune the root folder before mkfs.erofs packs it",
  );
}

/** Bytes that the filesystem says it has. */
export function bytesAt(volume: Bytes, offset: number, length: number): Buffer {
  if (offset + length <= volume.size) return volume.read(offset, length);
  throw damaged(volume, "it points past its own end");
}

export function readSuperblock(volume: Bytes): Superblock {
  const bytes = volume.read(SUPERBLOCK_AT, SIZE);
  if (bytes.length < SIZE) throw notWhole(`${volume.name} is truncated`);
  const blockSize = 2 ** bytes.readUInt8(FIELD.blockBits);
  if (blockSize < 512 || blockSize > 65536) throw damaged(volume, "its block size is not valid");
  const incompat = bytes.readUInt32LE(FIELD.incompat);
  if (incompat & ~INCOMPAT.known) throw tooNew(volume, `the features 0x${(incompat >>> 0).toString(16)}`);
  // Later features move the table of xattr prefixes, or refer to it.
  if (incompat & INCOMPAT.xattrPrefixes && bytes.readUInt32LE(FIELD.compat) > COMPAT.known)
    throw tooNew(volume, "a later kind of xattr prefixes");
  const usedBytes = bytes.readUInt32LE(FIELD.blocks) * blockSize;
  if (usedBytes > volume.size) throw notWhole(`${volume.name} is truncated`);
  const checksum = checksumOf(volume.read(0, SUPERBLOCK_AT + blockSize), blockSize);
  if (checksum !== undefined && checksum !== bytes.readUInt32LE(FIELD.checksum))
    throw damaged(volume, "the superblock's checksum is wrong");
  if (bytes.readUInt16LE(FIELD.devices) > 0 || volume.has(0, COMPOSEFS)) {
    throw unsupported(
      `${volume.name} is an erofs whose files have their content elsewhere, as with composefs or --blobdev`,
      "prune the root folder before it is packed",
    );
  }
  const packed = incompat & INCOMPAT.fragments ? Number(bytes.readBigUInt64LE(FIELD.packed)) : 0;
  const algorithms = incompat & INCOMPAT.settings ? bytes.readUInt16LE(FIELD.algorithms) : 0;
  return {
    ...readSettings(volume, SUPERBLOCK_AT + SIZE + 16 * bytes.readUInt8(FIELD.extraSlots), algorithms),
    blockSize,
    usedBytes,
    time: bytes.readUInt32LE(FIELD.time),
    incompat,
    inodesAt: bytes.readUInt32LE(FIELD.inodeBlock) * blockSize,
    xattrsAt: bytes.readUInt32LE(FIELD.xattrBlock) * blockSize,
    root: bytes.readUInt16LE(FIELD.root),
    packed: packed || undefined,
    prefixes: { count: bytes.readUInt8(FIELD.prefixCount), start: 4 * bytes.readUInt32LE(FIELD.prefixStart) },
  };
}

function readSettings(volume: Bytes, start: number, algorithms: number): Pick<Superblock, "head" | "settings"> {
  if (algorithms >> ALGORITHMS.length) throw tooNew(volume, "an unknown compressor");
  let end = start;
  const places = ALGORITHMS.filter((_, bit) => algorithms & (1 << bit)).map((name) => {
    const at = alignUp(end, 4) + 2;
    end = at + bytesAt(volume, at - 2, 2).readUInt16LE();
    if (end - at < 6) throw damaged(volume, `its settings for ${name} are not valid`);
    return { name, at, end };
  });
  const head = Buffer.from(bytesAt(volume, 0, end));
  return { head, settings: new Map(places.map((place) => [place.name, head.subarray(place.at, place.end)])) };
}

const crcTable = lazy(() =>
  Uint32Array.from({ length: 256 }, (_, byte) => {
    let crc = byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
    return crc;
  }),
);

/** The CRC-32C from the superblock to the end of its block, for a volume that starts with `start` and has one. */
export function checksumOf(start: Buffer, blockSize: number): number | undefined {
  if (!(start.readUInt32LE(SUPERBLOCK_AT + FIELD.compat) & COMPAT.checksum)) return undefined;
  const end = blockSize > SUPERBLOCK_AT ? blockSize : SUPERBLOCK_AT + blockSize;
  const covered = Buffer.from(start.subarray(SUPERBLOCK_AT, end)).fill(0, FIELD.checksum, FIELD.checksum + 4);
  const table = crcTable();
  return covered.reduce((crc, byte) => (crc >>> 8) ^ (table[(crc ^ byte) & 0xff] as number), ~0) >>> 0;
}
