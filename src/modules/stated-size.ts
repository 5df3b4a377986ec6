import { compressionOf } from "../image/bytes/compression.ts";
import type { Image } from "../image/image.ts";
import { LIMITS, MIB } from "../support/limits.ts";

export const TOO_LARGE = `decompressed, it is larger than the limit of ${LIMITS.moduleBytes / MIB} MiB`;

const ZSTD_MAGIC = 0xfd2fb528;

/** zstd packs the tightest, at 4 bytes for 128 KiB, so no smaller file can reach the limit. */
const LEAST_BYTES = LIMITS.moduleBytes / 32768;

/** Whether a compressed file itself says that it unpacks to more than a module may have. Finding out takes seconds. */
export function admitsTooLarge(packed: Buffer): boolean {
  const name = packed.length >= 32 ? compressionOf(packed)?.name : undefined;
  const size =
    name === "xz" ? xzSize(packed) : name === "zstd" ? zstdSize(packed) : name === "gzip" && gzipSize(packed);
  return Number(size) > LIMITS.moduleBytes;
}

/** The same for a module of an image, which is read only if it could be. */
export function isBomb(image: Image, file: string): boolean {
  if (file.endsWith(".ko") || (image.stat(file)?.size ?? 0) < LEAST_BYTES) return false;
  return admitsTooLarge(image.read(file, LIMITS.moduleBytes) ?? Buffer.alloc(0));
}

/**
 * A file is one stream or several. Each ends in a footer that leads to an index, which has each block's packed and
 * unpacked size as numbers of seven bits a byte.
 */
function xzSize(bytes: Buffer): number {
  let size = 0;
  for (let end = bytes.length; end >= 32; ) {
    const footer = end - 12;
    if (bytes.readUInt32LE(end - 4) === 0) {
      end -= 4;
      continue;
    }
    const index = footer - 4 * (bytes.readUInt32LE(footer + 4) + 1);
    if (bytes.toString("latin1", end - 2, end) !== "YZ" || bytes[index] !== 0) break;
    let at = index + 1;
    const next = (): number => {
      let value = 0;
      for (let scale = 1, byte = 0x80; byte & 0x80 && at < footer; scale *= 0x80) {
        byte = bytes[at++] as number;
        value += (byte & 0x7f) * scale;
      }
      return value;
    };
    end = index - 12;
    for (let blocks = next(); blocks > 0 && at < footer; blocks--) {
      end -= 4 * Math.ceil(next() / 4);
      size += next();
    }
  }
  return size;
}

/** A frame written from a pipe doesn't state its size, so this adds up the blocks that repeat one byte, which do. */
function zstdSize(bytes: Buffer): number {
  let size = 0;
  for (let at = 0; at + 16 <= bytes.length && bytes.readUInt32LE(at) === ZSTD_MAGIC; ) {
    const flags = bytes[at + 4] as number;
    const hasWindow = (flags & 0x20) === 0;
    at += 5 + Number(hasWindow) + ([0, 1, 2, 4][flags & 3] as number);
    const field = [Number(!hasWindow), 2, 4, 8][flags >> 6] as number;
    const stated = field < 4 ? 0 : bytes.readUIntLE(at, Math.min(field, 6));
    let repeated = 0;
    at += field;
    for (let isLast = false; !isLast && at + 3 <= bytes.length; ) {
      const header = bytes.readUIntLE(at, 3);
      const isRun = (header & 6) === 2;
      if (isRun) repeated += header >> 3;
      at += 3 + (isRun ? 1 : header >> 3);
      isLast = (header & 1) === 1;
    }
    size += Math.max(stated, repeated);
    at += flags & 4;
  }
  return size;
}

/** In a truncated file the last bytes are no size, which shows where they say more than deflate can achieve. */
function gzipSize(bytes: Buffer): number {
  const size = bytes.readUInt32LE(bytes.length - 4);
  return size <= 1032 * bytes.length ? size : 0;
}
