// The xattrs are the last table of a squashfs, and an inode holds only the number of its set. So the sets can be
// exchanged without touching anything else.

import { closeSync, ftruncateSync, openSync, writeSync } from "node:fs";
import { inflateSync } from "node:zlib";
import { type Bytes, HostFile } from "../../bytes/bytes.ts";
import { writeAt } from "../../bytes/copying.ts";
import { alignUp } from "../../bytes/ranges.ts";

const FIELD = { usedBytes: 40, xattrTable: 56 } as const;
const METADATA_BYTES = 8192;
const STORED_PLAIN = 0x8000;
const VALUE_ELSEWHERE = 0x100;
const TRUSTED = 1;
const ID_BYTES = 16;
const PADDING = 4096;

interface Xattr {
  /** The number of its name's prefix. */
  prefix: number;
  name: Buffer;
  value: Buffer;
}

/** Swaps each set of xattrs for one small xattr that holds its number, and gives the function that swaps them back. */
export function standInForXattrs(path: string): (packed: string) => void {
  const originals: Xattr[][] = [];
  replaceSets(path, (set) => [
    { prefix: TRUSTED, name: Buffer.from("set"), value: Buffer.from(String(originals.push(set) - 1)) },
  ]);
  // A host with SELinux adds labels of its own, which go.
  const original = (set: Xattr[]): Xattr[] =>
    originals[Number(set.find(({ prefix }) => prefix === TRUSTED)?.value.toString())] ?? [];
  return (packed) => replaceSets(packed, original);
}

/** For a squashfs of our own making, whose xattrs are stored plain or with gzip. */
function replaceSets(path: string, replace: (set: Xattr[]) => Xattr[]): void {
  const fd = openSync(path, "r+");
  const input = new HostFile(path, { fd, path });
  try {
    const headerAt = input.read(FIELD.xattrTable, 8).readBigInt64LE();
    if (headerAt < 0) return;
    const { start, sets } = readTable(input, Number(headerAt));
    const table = encodeTable(start, sets.map(replace));
    const end = start + table.bytes.length;
    const padded = Buffer.concat([table.bytes], alignUp(end, PADDING) - start);
    ftruncateSync(fd, start);
    writeAt(fd, padded, start);
    writeSync(fd, number(end, 8), 0, 8, FIELD.usedBytes);
    writeSync(fd, number(table.headerAt, 8), 0, 8, FIELD.xattrTable);
  } finally {
    closeSync(fd);
  }
}

/** The table is the pairs, then an id for each set, then a header that says where both start. */
function readTable(input: Bytes, headerAt: number): { start: number; sets: Xattr[][] } {
  const header = input.read(headerAt, 24);
  const [start, count, idsAt] = [header.readUIntLE(0, 6), header.readUInt32LE(8), header.readUIntLE(16, 6)];
  const [pairs, ids] = [readBlocks(input, start, idsAt), readBlocks(input, idsAt, headerAt).bytes];
  const { bytes } = pairs;
  // A reference is a place in a block, then that block's distance from the first.
  const follow = (from: Buffer, at: number): number =>
    (pairs.places.get(from.readUIntLE(at + 2, 6)) ?? Number.NaN) + from.readUInt16LE(at);
  const valueAt = (at: number): Buffer => bytes.subarray(at + 4, at + 4 + bytes.readUInt32LE(at));
  const sets = Array.from({ length: count }, (_, index) => {
    let at = follow(ids, index * ID_BYTES);
    return Array.from({ length: ids.readUInt32LE(index * ID_BYTES + 8) }, (): Xattr => {
      const type = bytes.readUInt16LE(at);
      const name = bytes.subarray(at + 4, at + 4 + bytes.readUInt16LE(at + 2));
      const stored = valueAt(at + 4 + name.length);
      at += 8 + name.length + stored.length;
      const value = type & VALUE_ELSEWHERE ? valueAt(follow(stored, 0)) : stored;
      return { prefix: type & ~VALUE_ELSEWHERE, name, value };
    });
  });
  return { start, sets };
}

/** `places` leads from each block's distance from `start` to where its content lies in `bytes`. */
function readBlocks(input: Bytes, start: number, end: number): { bytes: Buffer; places: Map<number, number> } {
  const blocks: Buffer[] = [];
  const places = new Map<number, number>();
  for (let at = start, size = 0; at < end; ) {
    const head = input.read(at, 2).readUInt16LE();
    const stored = input.read(at + 2, head & ~STORED_PLAIN);
    const block = head & STORED_PLAIN ? stored : inflateSync(stored);
    places.set(at - start, size);
    blocks.push(block);
    size += block.length;
    at += 2 + stored.length;
  }
  return { bytes: Buffer.concat(blocks), places };
}

function encodeTable(start: number, sets: Xattr[][]): { bytes: Buffer; headerAt: number } {
  const encoded = sets.map((set) => Buffer.concat(set.flatMap(encodePair)));
  let at = 0;
  const ids = encoded.flatMap(({ length }, index) => {
    const block = Math.floor(at / METADATA_BYTES) * (2 + METADATA_BYTES);
    const id = [
      number(at % METADATA_BYTES, 2),
      number(block, 6),
      number(sets[index]?.length ?? 0, 4),
      number(length, 4),
    ];
    at += length;
    return id;
  });
  const pairs = Buffer.concat(plainBlocks(Buffer.concat(encoded)));
  const idBlocks = plainBlocks(Buffer.concat(ids));
  const idsAt = start + pairs.length;
  const header = [number(start, 8), number(sets.length, 8)];
  const index = idBlocks.map((_, block) => number(idsAt + block * (2 + METADATA_BYTES), 8));
  const body = Buffer.concat([pairs, ...idBlocks]);
  return { bytes: Buffer.concat([body, ...header, ...index]), headerAt: start + body.length };
}

function encodePair({ prefix, name, value }: Xattr): Buffer[] {
  return [number(prefix, 2), number(name.length, 2), name, number(value.length, 4), value];
}

function plainBlocks(bytes: Buffer): Buffer[] {
  return Array.from({ length: Math.ceil(bytes.length / METADATA_BYTES) }, (_, index) => {
    const block = bytes.subarray(index * METADATA_BYTES, (index + 1) * METADATA_BYTES);
    return Buffer.concat([number(STORED_PLAIN | block.length, 2), block]);
  });
}

function number(value: number, length: number): Buffer {
  const bytes = Buffer.alloc(length);
  bytes.writeUIntLE(value, 0, Math.min(length, 6));
  return bytes;
}
