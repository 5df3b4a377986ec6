import { closeSync } from "node:fs";
import { Input } from "../../bytes/bytes.ts";

/** Bytes that are read in parts. Fewer come back only at the end. */
export type Bytes = Pick<Input, "size" | "read">;

export function bufferBytes(buffer: Buffer): Bytes {
  return { size: buffer.length, read: (offset, length) => buffer.subarray(offset, offset + length) };
}

const openFiles = new FinalizationRegistry(closeSync);

/** A scratch file, which stays readable after its removal for as long as a member refers to it. */
export function fileBytes(path: string): Bytes {
  const input = Input.ofFile(path, path);
  openFiles.register(input, input.fd);
  return input;
}

export function afterZeros(bytes: Bytes, start: number): number {
  for (let at = start; at < bytes.size; at += 4096) {
    const found = bytes.read(at, 4096).findIndex((byte) => byte !== 0);
    if (found >= 0) return at + found;
  }
  return bytes.size;
}
