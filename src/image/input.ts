import { closeSync, createReadStream, fstatSync, openSync, readSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describeError, naming, Refusal } from "../support/errors.ts";
import { MIB } from "../support/limits.ts";
import { sizeSoFar, withProgress } from "../support/progress.ts";
import { makeScratch, removeScratch } from "../support/scratch.ts";
import { startTool } from "../support/tools.ts";
import { type Compression, compressionOf } from "./compression.ts";
import { startsArchive } from "./cpio/newc.ts";

/** Enough to decompress the first bytes from: bzip2 gives none before it has a whole block of 900 kB. */
const HEAD_BYTES = MIB;

/** The bytes of a file image, uncompressed and seekable. */
export class Input {
  readonly fd: number;
  readonly size: number;

  private constructor(
    /** What the user called it. */
    readonly name: string,
    /** The image itself, or its copy in a scratch folder. */
    readonly path: string,
    readonly compression?: Compression,
    private readonly scratch?: string,
  ) {
    this.fd = openSync(path, "r");
    this.size = fstatSync(this.fd).size;
  }

  /** A file of our own making, as it is. */
  static ofFile(name: string, path: string): Input {
    return new Input(name, path);
  }

  /** A regular, uncompressed file is read in place. A pipe or a compressed file is first copied to a scratch file. */
  static async open(name: string, path: string, fd: number): Promise<Input> {
    const isFile = path !== "-" && fstatSync(fd).isFile();
    const chunks = isFile ? undefined : chunksOf(fd);
    const head = chunks ? await firstBytes(chunks) : readAt(fd, 0, HEAD_BYTES);
    const compression = await outerCompression(head);
    if (isFile && !compression) return new Input(name, path);
    const scratch = makeScratch("large");
    const copy = join(scratch, "image");
    try {
      const spooling = (): Promise<void> => naming(copy, () => spool(name, { fd, head, chunks }, compression, copy));
      await withProgress(`reading ${name}`, spooling, () => sizeSoFar(copy));
      return new Input(name, copy, compression, scratch);
    } catch (error) {
      removeScratch(scratch);
      throw error;
    }
  }

  /** Fewer bytes come back only at the end. */
  read(offset: number, length: number): Buffer {
    return readAt(this.fd, offset, Math.max(0, Math.min(length, this.size - offset)));
  }

  close(): void {
    closeSync(this.fd);
    if (this.scratch) removeScratch(this.scratch);
  }
}

function readAt(fd: number, offset: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  let filled = 0;
  while (filled < length) {
    const count = readSync(fd, bytes, filled, length - filled, offset + filled);
    if (count === 0) break;
    filled += count;
  }
  return bytes.subarray(0, filled);
}

/** An initramfs is left as it is: its parts may differ in their compression, which is a matter of its format. */
async function outerCompression(head: Buffer): Promise<Compression | undefined> {
  const compression = compressionOf(head);
  if (!compression) return undefined;
  const { child } = startTool(compression.tool, ["-dc"]);
  child.stdin?.end(head);
  try {
    for await (const chunk of child.stdout as AsyncIterable<Buffer>)
      return startsArchive(chunk) ? undefined : compression;
    return compression;
  } finally {
    child.kill();
  }
}

interface Source {
  fd: number;
  head: Buffer;
  /** What follows the head, when it comes from a pipe. */
  chunks?: AsyncIterable<Buffer>;
}

async function spool(
  name: string,
  { fd, head, chunks }: Source,
  compression: Compression | undefined,
  path: string,
): Promise<void> {
  const copy = openSync(path, "wx", 0o600);
  try {
    if (!compression) {
      writeFileSync(copy, head);
      for await (const chunk of chunks ?? []) writeFileSync(copy, chunk);
      return;
    }
    const { child, done } = startTool(compression.tool, ["-dc"], { stdio: [chunks ? "pipe" : fd, copy, "pipe"] });
    if (chunks && child.stdin) {
      child.stdin.write(head);
      for await (const chunk of chunks) {
        if (await new Promise((resolve) => child.stdin?.write(chunk, resolve))) break;
      }
      child.stdin.end();
    }
    await done.catch((error: unknown) => {
      const cause = describeError(error);
      throw new Refusal(
        /No space left/.test(cause)
          ? `no space to decompress ${name} into ${path}; free some, or point TMPDIR at a larger disk`
          : `${name} is damaged or truncated (${cause}); make or fetch it again`,
      );
    });
  } finally {
    closeSync(copy);
  }
}

function chunksOf(fd: number): AsyncIterableIterator<Buffer> {
  const stream = fd === 0 ? process.stdin : createReadStream("", { fd, autoClose: false, highWaterMark: 1 << 20 });
  return stream[Symbol.asyncIterator]();
}

async function firstBytes(chunks: AsyncIterator<Buffer>): Promise<Buffer> {
  let head = Buffer.alloc(0);
  while (head.length < HEAD_BYTES) {
    const next = await chunks.next();
    if (next.done) break;
    head = Buffer.concat([head, next.value]);
  }
  return head;
}
