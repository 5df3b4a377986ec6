import { decodeName } from "../../../support/file-names.ts";
import { alignUp } from "../../bytes/ranges.ts";

export const BLOCK = 512;

/** The offset and length of each field of a header block. */
export const FIELD = {
  name: [0, 100],
  mode: [100, 8],
  uid: [108, 8],
  gid: [116, 8],
  size: [124, 12],
  mtime: [136, 12],
  checksum: [148, 8],
  linkpath: [157, 100],
  prefix: [345, 155],
  gnuRealSize: [483, 12],
} as const;
export type Field = readonly [offset: number, length: number];
export const TYPE_OFFSET = 156;

export function padded(size: number): number {
  return alignUp(size, BLOCK);
}

export function isGnu(header: Buffer): boolean {
  return header[262] === 0x20 && header[263] === 0x20;
}

export function untilNul(bytes: Buffer): Buffer {
  const end = bytes.indexOf(0);
  return end < 0 ? bytes : bytes.subarray(0, end);
}

export function readBytes(header: Buffer, [offset, length]: Field): Buffer {
  let end = offset;
  while (end < offset + length && header[end] !== 0) end++;
  return header.subarray(offset, end);
}

/** Nearly every name is ASCII, which needs no second look. */
export function readName(header: Buffer, field: Field): string {
  const last = field[0] + field[1];
  let end = field[0];
  let bits = 0;
  for (; end < last && header[end] !== 0; end++) bits |= header[end] as number;
  return bits < 0x80 ? header.toString("latin1", field[0], end) : decodeName(header.subarray(field[0], end));
}

/** Octal, or GNU's base 256 for what doesn't fit. NaN if it is neither. */
export function readNumber(header: Buffer, field: Field): number {
  let at = field[0];
  const end = at + field[1];
  let value = 0;
  if (header[at] === 0x80) {
    while (++at < end) value = value * 256 + (header[at] as number);
    return value;
  }
  while (at < end && header[at] === 0x20) at++;
  for (; at < end && header[at] !== 0 && header[at] !== 0x20; at++) {
    const digit = (header[at] as number) - 0x30;
    if (digit < 0 || digit > 7) return Number.NaN;
    value = value * 8 + digit;
  }
  return value;
}

export function writeBytes(header: Buffer, [offset, length]: Field, bytes: Buffer): void {
  bytes.copy(header.fill(0, offset, offset + length), offset, 0, length);
}

export function writeNumber(header: Buffer, field: Field, value: number): void {
  writeBytes(header, field, Buffer.from(value.toString(8).padStart(field[1] - 1, "0")));
}

function checksum(header: Buffer): number {
  let sum = 8 * 0x20;
  for (let at = 0; at < 148; at++) sum += header[at] as number;
  for (let at = 156; at < BLOCK; at++) sum += header[at] as number;
  return sum;
}

export function isHeader(block: Buffer): boolean {
  if (block.length < BLOCK) return false;
  const stated = readNumber(block, FIELD.checksum);
  const sum = checksum(block);
  // Some old tars summed signed bytes.
  return stated === sum || stated === sum - 256 * block.subarray(0, BLOCK).filter((byte) => byte > 127).length;
}

export function seal(header: Buffer): Buffer {
  header.write(`${checksum(header).toString(8).padStart(6, "0")}\0 `, FIELD.checksum[0], "latin1");
  return header;
}

/** The records in order, or undefined if malformed. Values stay bytes: an xattr or a name need not be UTF-8. */
export function parsePax(data: Buffer): [key: string, value: Buffer][] | undefined {
  const records: [string, Buffer][] = [];
  for (let at = 0; at < data.length && data[at] !== 0; ) {
    const space = data.indexOf(0x20, at);
    const equals = data.indexOf(0x3d, space);
    const end = at + Number(data.toString("latin1", at, Math.min(space, at + 20)));
    if (space < 0 || equals < 0 || !(end > equals + 1 && end <= data.length) || data[end - 1] !== 0x0a)
      return undefined;
    records.push([data.toString("latin1", space + 1, equals), data.subarray(equals + 1, end - 1)]);
    at = end;
  }
  return records;
}

export function formatPax(records: Iterable<[string, Buffer]>): Buffer {
  return Buffer.concat(
    Array.from(records, ([key, value]) => {
      const rest = key.length + value.length + 3;
      // The length counts its own digits.
      const length = rest + String(rest + String(rest).length).length;
      return Buffer.concat([Buffer.from(`${length} ${key}=`, "latin1"), value, Buffer.from("\n")]);
    }),
  );
}

/** The xattr that a pax record holds, if it holds one. bsdtar writes each under both keys. */
export function xattrName(key: string): string | undefined {
  return /^(?:SCHILY|LIBARCHIVE)\.xattr\.(.*)$/s.exec(key)?.[1];
}
