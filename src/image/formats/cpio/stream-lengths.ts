// Another archive may follow a compressed one, and few decompressing tools say where it stopped. Each of these finds
// the end of the stream that `bytes` start with; for one that is cut short it throws or gives too much.
import { crc32, inflateRawSync, type Zlib } from "node:zlib";
import { MIB } from "../../../support/limits.ts";

/** The footer is a CRC, the index's size, the header's flags again, and "YZ". */
export function xzLength(bytes: Buffer): number {
  const mark = Buffer.concat([bytes.subarray(6, 8), Buffer.from("YZ")]);
  for (let at = bytes.indexOf(mark, 20); at >= 0; at = bytes.indexOf(mark, at + 1)) {
    if (crc32(bytes.subarray(at - 4, at + 2)) === bytes.readUInt32LE(at - 8)) return at + 4;
  }
  return Number.POSITIVE_INFINITY;
}

export function zstdLength(bytes: Buffer): number {
  const descriptor = bytes.readUInt8(4);
  const isSingleSegment = (descriptor & 0x20) !== 0;
  const sizeBytes = descriptor >> 6 === 0 ? Number(isSingleSegment) : 1 << (descriptor >> 6);
  const dictionaryBytes = (1 << (descriptor & 3)) >> 1;
  let at = 5 + Number(!isSingleSegment) + dictionaryBytes + sizeBytes;
  for (;;) {
    const block = bytes.readUIntLE(at, 3);
    const isOneByteRepeated = ((block >> 1) & 3) === 1;
    at += 3 + (isOneByteRepeated ? 1 : block >> 3);
    if (block & 1) return at + (descriptor & 4 ? 4 : 0);
  }
}

/** The legacy format has no end mark: it ends at what can't be the size of a block. */
export function lz4Length(bytes: Buffer): number {
  const largestBlock = 8 * MIB + (8 * MIB) / 255 + 16;
  let at = 4;
  while (at + 4 <= bytes.length) {
    const size = bytes.readUInt32LE(at);
    if (size === 0 || size > largestBlock) break;
    at += 4 + size;
  }
  return at;
}

export function lzopLength(bytes: Buffer): number {
  const flags = bytes.readUInt32BE(17);
  const sumBytes = (...bits: number[]): number => 4 * bits.filter((bit) => flags & bit).length;
  const nameAt = 33 + (flags & 0x800 ? 4 : 0);
  let at = nameAt + 1 + bytes.readUInt8(nameAt) + 4;
  for (;;) {
    const size = bytes.readUInt32BE(at);
    if (size === 0) return at + 4;
    const packed = bytes.readUInt32BE(at + 4);
    at += 8 + sumBytes(0x1, 0x100) + (packed < size ? sumBytes(0x2, 0x200) : 0) + packed;
  }
}

/** The end mark has 48 bits and may start at any bit. A CRC of 32 follows, and then the byte is filled up. */
export function bzip2Length(bytes: Buffer): number {
  const mark = 0x177245385090n;
  let length = Number.POSITIVE_INFINITY;
  for (let shift = 0n; shift < 8n; shift++) {
    const middle = Buffer.from((mark << (8n - shift)).toString(16).padStart(14, "0"), "hex").subarray(1, 6);
    const rest = bytes.subarray(0, length);
    let at = rest.indexOf(middle, 5);
    while (at >= 0 && BigInt.asUintN(48, bytes.readBigUInt64BE(at - 1) >> (16n - shift)) !== mark)
      at = rest.indexOf(middle, at + 1);
    if (at >= 0) length = at - 1 + (shift === 0n ? 10 : 11);
  }
  return length;
}

const FLAG = { headerSum: 2, extra: 4, name: 8, comment: 16 } as const;

/** Only inflating finds where a gzip stream ends, and gunzip would go on into the next. Throws if it is damaged. */
export function gunzipFirst(bytes: Buffer, limit: number): { data: Buffer; length: number } {
  const flags = bytes.readUInt8(3);
  let at = 10;
  if (flags & FLAG.extra) at += 2 + bytes.readUInt16LE(at);
  for (const text of [FLAG.name, FLAG.comment]) if (flags & text) at = bytes.indexOf(0, at) + 1 || bytes.length;
  if (flags & FLAG.headerSum) at += 2;
  const options = { info: true, chunkSize: MIB, maxOutputLength: Math.max(limit, 1) };
  const { buffer, engine } = inflateRawSync(bytes.subarray(at), options) as unknown as { buffer: Buffer; engine: Zlib };
  const length = at + engine.bytesWritten + 8;
  if (length > bytes.length || bytes.readUInt32LE(length - 8) !== crc32(buffer)) throw new Error("wrong checksum");
  return { data: buffer, length };
}
