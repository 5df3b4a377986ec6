import { crc32, inflateRawSync, type Zlib } from "node:zlib";
import { MIB } from "../../../support/limits.ts";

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
