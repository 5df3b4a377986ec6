import type { StdioOptions } from "node:child_process";
import { ftruncateSync } from "node:fs";
import type { Writable } from "node:stream";
import { describeError, naming } from "../../support/errors.ts";
import { MIB } from "../../support/limits.ts";
import { sizeSoFar, withProgress } from "../../support/progress.ts";
import { lacksSpace, startTool } from "../../support/tools.ts";
import { HostFile, notWhole, type OpenFile } from "../bytes/bytes.ts";
import { type Compression, compressionOf } from "../bytes/compression.ts";
import { writeSparse } from "../bytes/copying.ts";
import type { Fill } from "../bytes/replace.ts";
import { noScratchSpace, type Workspace } from "../bytes/workspace.ts";
import { startsArchive } from "../formats/cpio/newc.ts";
import { isHeader } from "../formats/tar/header.ts";
import type { Unwrapped, Wrapper } from "../tree/storage.ts";

/** Enough to decompress the first bytes from: bzip2 gives none before it has a whole block of 900 kB. */
export const HEAD_BYTES = MIB;

/** Bytes as they arrive. */
interface Arriving {
  name: string;
  head: Buffer;
  /** All of them, the head too. Each chunk must be used before the next is asked for. */
  chunks: AsyncIterable<Buffer> | Iterable<Buffer>;
  /** A file at its start that has them too, which a tool reads faster by itself. */
  fd?: number;
}

/** A compression around a whole image. An initramfs has none: its parts are compressed each in its own way. */
export const compressed: Wrapper = {
  unwrap: async (bytes, workspace) => {
    // What we made ourselves was decompressed on the way.
    if (bytes.isScratch || !compressionOf(bytes.read(0, 8))) return undefined;
    const fd = bytes instanceof HostFile ? bytes.fd : undefined;
    return decompress({ name: bytes.name, head: bytes.read(0, HEAD_BYTES), chunks: bytes.chunks(), fd }, workspace);
  },
};

/** Into a scratch file. Undefined, with no chunk taken, if there is no compression around the whole. */
export async function decompress(source: Arriving, workspace: Workspace): Promise<Unwrapped | undefined> {
  const { name, head, chunks, fd } = source;
  const compression = compressionOf(head);
  if (!compression) return undefined;
  const start = await firstBytes(compression, head);
  const holdsTar = isHeader(start);
  if (startsArchive(start) && !holdsTar) return undefined;
  const copy = await spool(name, workspace, async (file) => {
    // A tar goes straight to the file, which is quickest. A disk may be gigabytes of zeros, which must become holes.
    const stdio: StdioOptions = [fd ?? "pipe", holdsTar ? file.fd : "pipe", "pipe"];
    const { child, done } = startTool(compression.tool, ["-dc"], { stdio });
    await Promise.all([child.stdin && feed(child.stdin, chunks), child.stdout && writeAll(file, child.stdout)]);
    await done.catch((error: unknown) => {
      if (lacksSpace(error)) throw noScratchSpace(name, file.path);
      throw notWhole(`${name} is damaged or truncated (${describeError(error)})`);
    });
  });
  return { bytes: new HostFile(name, copy, compression), wrap: (output) => output.compressing(compression) };
}

async function firstBytes({ tool }: Compression, head: Buffer): Promise<Buffer> {
  const { child } = startTool(tool, ["-dc"]);
  child.stdin?.end(head);
  const { value = Buffer.alloc(0) } = await (child.stdout as AsyncIterable<Buffer>)[Symbol.asyncIterator]().next();
  child.stdout?.destroy();
  child.kill();
  return value;
}

export async function spool(name: string, workspace: Workspace, fill: Fill): Promise<OpenFile> {
  const file = workspace.newFile();
  const filling = (): Promise<void> => naming(file.path, () => fill(file));
  await withProgress(`reading ${name}`, filling, () => sizeSoFar(file.path));
  return file;
}

/** Stops early if the tool does; its exit status says why. */
async function feed(stdin: Writable, chunks: Arriving["chunks"]): Promise<void> {
  for await (const chunk of chunks) if (await new Promise((resolve) => stdin.write(chunk, resolve))) break;
  stdin.end();
}

export async function writeAll({ fd }: OpenFile, chunks: AsyncIterable<Buffer>): Promise<void> {
  let size = 0;
  for await (const chunk of chunks) {
    writeSparse(fd, chunk, size);
    size += chunk.length;
  }
  ftruncateSync(fd, size);
}
