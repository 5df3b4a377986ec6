import { fstatSync, readSync } from "node:fs";
import { Refusal } from "../../support/errors.ts";
import { MIB, tooLarge } from "../../support/limits.ts";
import type { Compression } from "./compression.ts";
import { holesOf, type Range } from "./ranges.ts";

/** What a format opens, wherever it lies: in a file of the host, in memory, or in a part of other bytes. */
export class Bytes {
  /** The file of the host that has just these bytes, if there is one. `withHostFile` makes one for any. */
  readonly path?: string;
  /** Whether that file is of our own making. */
  readonly isScratch?: boolean;
  /** What they were unpacked from. */
  readonly compression?: Compression;
  /** Ranges that are known to be zeros, and need no reading. A virtual disk may have terabytes of them. */
  readonly blank: readonly Range[] = [];

  constructor(
    /** For messages. */
    readonly name: string,
    readonly size: number,
    private readonly fetch: (offset: number, length: number) => Buffer,
  ) {}

  /** Fewer bytes come back only at the end. */
  read(offset: number, length: number): Buffer {
    return this.fetch(offset, Math.max(0, Math.min(length, this.size - offset)));
  }

  /** Fills a buffer that is used again and again, and tells how far. */
  readInto(room: Buffer, offset: number): number {
    return this.read(offset, room.length).copy(room);
  }

  whole(limit = Number.POSITIVE_INFINITY): Buffer {
    if (this.size > limit) throw tooLarge(this.name, limit);
    return this.read(0, this.size);
  }

  *chunks(start = 0, length = MIB): Generator<Buffer> {
    for (let at = start; at < this.size; at += length) yield this.read(at, length);
  }

  has(offset: number, magic: string): boolean {
    return offset >= 0 && this.read(offset, magic.length).toString("latin1") === magic;
  }

  /** The first `size` bytes of some ranges, one after the other. */
  part(name: string, ranges: readonly Range[], size: number): Bytes {
    return new Bytes(name, size, (offset, length) => {
      const parts: Buffer[] = [];
      let at = 0;
      for (const [start, end] of ranges) {
        const [from, to] = [Math.max(offset, at), Math.min(offset + length, at + end - start)];
        if (from < to) parts.push(this.read(start + from - at, to - from));
        at += end - start;
      }
      return parts.length === 1 ? (parts[0] as Buffer) : Buffer.concat(parts);
    });
  }

  holes(): Promise<Range[]> {
    return Promise.resolve([]);
  }

  /**
   * A hint whose command changes the image. `words` gets a path that no tool takes for anything else. A pipe, a device
   * or a compressed file has none, nor has a name that can't be printed or that e2fsprogs would cut at its `?`.
   */
  hint(words: (path: string) => string): string {
    const { name } = this;
    if (name !== this.path || /[?\p{Cc}]|^\/(dev\/(stdin|fd\/)|proc\/)/u.test(name))
      return `save it, uncompressed, as a file COPY; ${words("COPY")}`;
    // To e2fsck, LABEL=root is a device of the host.
    return words(/^-|^[^/]*=/.test(name) ? `./${name}` : name);
  }
}

export function bufferBytes(name: string, buffer: Buffer): Bytes {
  return new Bytes(name, buffer.length, (offset, length) => buffer.subarray(offset, offset + length));
}

/** A seekable file of the host, which can be reached through its descriptor or by its path. */
export interface OpenFile {
  fd: number;
  path: string;
  /** Set when only its bytes matter to the user, so that any zeros may be holes. */
  isScratch?: boolean;
}

/** An open file at its present size. Whoever opened it closes it. */
export class HostFile extends Bytes {
  readonly fd: number;
  override readonly path: string;
  override readonly isScratch?: boolean;
  private knownHoles?: Promise<Range[]>;

  constructor(
    name: string,
    { fd, path, isScratch }: OpenFile,
    override readonly compression?: Compression,
  ) {
    super(name, fstatSync(fd).size, (offset, length) => {
      const room = Buffer.allocUnsafe(length);
      return room.subarray(0, this.readInto(room, offset));
    });
    [this.fd, this.path, this.isScratch] = [fd, path, isScratch];
  }

  override readInto(room: Buffer, offset: number): number {
    return readAt(this.fd, room, offset);
  }

  override holes(): Promise<Range[]> {
    this.knownHoles ??= holesOf(this.fd);
    return this.knownHoles;
  }
}

export function readAt(fd: number, room: Buffer, offset: number): number {
  let filled = 0;
  for (let count = 1; count > 0 && filled < room.length; filled += count)
    count = readSync(fd, room, filled, room.length - filled, offset + filled);
  return filled;
}

/** For sound bytes that kmodtrim can't read or rewrite. */
export function unsupported(message: string, wayRound?: string): Refusal {
  return new Refusal("unsupported-image", message, wayRound);
}

/** For bytes that are not as their maker wrote them. */
export function notWhole(message: string): Refusal {
  return new Refusal("damaged-image", message, "make or fetch it again");
}
