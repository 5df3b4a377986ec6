import { fsPath } from "../support/file-names.ts";
import { Input } from "./bytes/bytes.ts";
import { type Bytes, bufferBytes } from "./formats/cpio/bytes.ts";
import type { Image } from "./tree/image.ts";
import type { Extents } from "./tree/storage.ts";

/** Lets `use` read parts of a large file. It is held whole only where its format can't say where it lies. */
export async function withParts<T>(
  image: Image,
  path: string,
  limit: number,
  use: (bytes: Bytes) => Promise<T>,
): Promise<T> {
  const file = image.hostFile(path);
  if (file !== undefined && fsPath(file) === file) {
    const input = Input.ofFile(file, file);
    return use(input).finally(() => input.close());
  }
  const extents = image.extents(path);
  return use(extents ? joined(extents, image.stat(path)?.size ?? 0) : bufferBytes(image.read(path, limit) as Buffer));
}

function joined({ source, ranges }: Extents, size: number): Bytes {
  const read = (offset: number, length: number): Buffer => {
    const parts: Buffer[] = [];
    let at = 0;
    for (const [start, end] of ranges) {
      const [from, to] = [Math.max(offset, at), Math.min(offset + length, size, at + end - start)];
      if (from < to) parts.push(source.read(start + from - at, to - from));
      at += end - start;
    }
    return parts.length === 1 ? (parts[0] as Buffer) : Buffer.concat(parts);
  };
  return { size, read };
}
