import { closeSync, createReadStream, ftruncateSync, openSync } from "node:fs";
import type { Writable } from "node:stream";
import { describeError, Refusal } from "../../support/errors.ts";
import { MIB } from "../../support/limits.ts";
import { startTool } from "../../support/tools.ts";
import { type Compression, compressionOf } from "../bytes/compression.ts";
import { writeSparse } from "../bytes/copying.ts";
import { startsArchive } from "../formats/cpio/newc.ts";
import { isHeader } from "../formats/tar/header.ts";
import { stdinChunks } from "./pipe.ts";

/** Enough to decompress the first bytes from: bzip2 gives none before it has a whole block of 900 kB. */
export const HEAD_BYTES = MIB;

/** A file image as it arrives. */
export interface Source {
  name: string;
  fd: number;
  head: Buffer;
  /** What follows the head, when it comes from a pipe. Each chunk must be used before the next is asked for. */
  rest?: AsyncIterable<Buffer>;
}

export interface Wrapping {
  compression: Compression;
  holdsTar: boolean;
}

export async function pipeSource(name: string, fd: number): Promise<Source> {
  const stream = fd === 0 ? stdinChunks() : createReadStream("", { fd, autoClose: false, highWaterMark: MIB });
  const rest: AsyncIterableIterator<Buffer> = stream[Symbol.asyncIterator]();
  const first: Buffer[] = [];
  for (let size = 0; size < HEAD_BYTES; ) {
    const next = await rest.next();
    if (next.done) break;
    first.push(Buffer.from(next.value));
    size += next.value.length;
  }
  return { name, fd, head: Buffer.concat(first), rest };
}

/** The compression around the whole image. An initramfs has none: its parts are compressed each in its own way. */
export async function wrappingOf({ head }: Source): Promise<Wrapping | undefined> {
  const compression = compressionOf(head);
  if (!compression) return undefined;
  const { child } = startTool(compression.tool, ["-dc"]);
  child.stdin?.end(head);
  const { value: start = Buffer.alloc(0) } = await (child.stdout as AsyncIterable<Buffer>)
    [Symbol.asyncIterator]()
    .next();
  child.stdout?.destroy();
  child.kill();
  const holdsTar = isHeader(start);
  return startsArchive(start) && !holdsTar ? undefined : { compression, holdsTar };
}

/** Copies the image, unwrapped, to a new file. */
export async function spool(source: Source, wrapping: Wrapping | undefined, path: string): Promise<void> {
  const copy = openSync(path, "wx", 0o600);
  try {
    if (!wrapping) return await writeAll(copy, chunksOf(source));
    // A tar goes straight to the file, which is quickest. A disk may be gigabytes of zeros, which must become holes.
    const { child, done } = startTool(wrapping.compression.tool, ["-dc"], {
      stdio: [source.rest ? "pipe" : source.fd, wrapping.holdsTar ? copy : "pipe", "pipe"],
    });
    const steps = [child.stdin && feed(child.stdin, chunksOf(source)), child.stdout && writeAll(copy, child.stdout)];
    await Promise.all(steps);
    await done.catch((error: unknown) => {
      const cause = describeError(error);
      if (/No space left/.test(cause)) throw noScratchSpace(source.name, path);
      throw new Refusal("damaged-image", `${source.name} is damaged or truncated (${cause})`, "make or fetch it again");
    });
  } finally {
    closeSync(copy);
  }
}

export function noScratchSpace(name: string, path: string): Refusal {
  return new Refusal(
    "no-space",
    `no space to unpack ${name} into ${path}`,
    "free some, or point TMPDIR at a larger disk",
  );
}

async function* chunksOf({ head, rest }: Source): AsyncGenerator<Buffer> {
  yield head;
  yield* rest ?? [];
}

/** Stops early if the tool does; its exit status says why. */
async function feed(stdin: Writable, chunks: AsyncIterable<Buffer>): Promise<void> {
  for await (const chunk of chunks) if (await new Promise((resolve) => stdin.write(chunk, resolve))) break;
  stdin.end();
}

async function writeAll(fd: number, chunks: AsyncIterable<Buffer>): Promise<void> {
  let size = 0;
  for await (const chunk of chunks) {
    writeSparse(fd, chunk, size);
    size += chunk.length;
  }
  ftruncateSync(fd, size);
}
