import { constants, inflateRawSync } from "node:zlib";
import { decompress } from "fzstd";
import { MOST } from "./extents.ts";
import { unpackMicroLzma } from "./lzma.ts";
import type { Algorithm } from "./superblock.ts";

const UNPACKERS: Record<Algorithm, (input: Buffer, length: number) => Uint8Array> = {
  lz4: unpackLz4,
  lzma: unpackMicroLzma,
  deflate: (input) => inflateRawSync(input, { finishFlush: constants.Z_SYNC_FLUSH, maxOutputLength: MOST.length }),
  zstd: (input) => decompress(input, new Uint8Array(statedLength(input))),
};

/** The first `length` bytes that some blocks unpack to; undefined if they are damaged. */
export function unpack(algorithm: Algorithm, input: Buffer, length: number): Buffer | undefined {
  try {
    const output = UNPACKERS[algorithm](input, length);
    return output.length < length ? undefined : Buffer.from(output.buffer, output.byteOffset, length);
  } catch {
    return undefined;
  }
}

/** A bare block, with no frame. It alternates bytes as they are with copies of earlier ones. */
function unpackLz4(input: Buffer, length: number): Buffer {
  const output = Buffer.alloc(length);
  let from = 0;
  const count = (nibble: number): number => {
    let total = nibble;
    for (let byte = nibble === 15 ? 255 : 0; byte === 255; total += byte) byte = input.readUInt8(from++);
    return total;
  };
  for (let at = 0; at < length; ) {
    const token = input.readUInt8(from++);
    const literalsEnd = Math.min(length, at + count(token >> 4));
    if (from + literalsEnd - at > input.length) throw new RangeError("the block ends early");
    while (at < literalsEnd) output[at++] = input[from++] as number;
    if (at === length) break;
    const distance = input.readUInt16LE(from);
    from += 2;
    if (distance === 0 || distance > at) throw new RangeError("a match starts before the data");
    for (const end = Math.min(length, at + count(token & 15) + 4); at < end; at++)
      output[at] = output[at - distance] as number;
  }
  return output;
}

/** What a zstd frame says that it unpacks to. mkfs.erofs always has it say so. */
function statedLength(frame: Buffer): number {
  const flags = frame.readUInt8(4);
  const isOneSegment = (flags & 0x20) !== 0;
  const bytes = flags >> 6 ? 1 << (flags >> 6) : Number(isOneSegment);
  const length = frame.readUIntLE(isOneSegment ? 5 : 6, bytes) + (bytes === 2 ? 256 : 0);
  if (length > MOST.length || flags & 3) throw new RangeError("the frame is too large, or needs a dictionary");
  return length;
}
