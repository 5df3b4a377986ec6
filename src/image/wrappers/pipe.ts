import { createReadStream, fstatSync } from "node:fs";
import { type OnReadOpts, Socket, type SocketConstructorOpts } from "node:net";
import { MIB } from "../../support/limits.ts";
import { HostFile } from "../bytes/bytes.ts";
import type { Workspace } from "../bytes/workspace.ts";
import { bare, type Unwrapped } from "../tree/storage.ts";
import { decompress, HEAD_BYTES, spool, writeAll } from "./compression.ts";

/** A pipe or a device is read once, into a scratch file, and is decompressed on the way. */
export async function readPipe(name: string, fd: number, workspace: Workspace): Promise<Unwrapped> {
  const stream = fd === 0 ? stdinChunks() : createReadStream("", { fd, autoClose: false, highWaterMark: MIB });
  const rest: AsyncIterableIterator<Buffer> = stream[Symbol.asyncIterator]();
  const first: Buffer[] = [];
  for (let size = 0; size < HEAD_BYTES; ) {
    const next = await rest.next();
    if (next.done) break;
    first.push(Buffer.from(next.value));
    size += next.value.length;
  }
  const head = Buffer.concat(first);
  const chunks = (async function* () {
    yield head;
    yield* rest;
  })();
  const decompressed = await decompress({ name, head, chunks }, workspace);
  return decompressed ?? bare(new HostFile(name, await spool(name, workspace, (file) => writeAll(file, chunks))));
}

/**
 * Standard input in chunks, each of which the next may overwrite. process.stdin would make a new buffer for each, and
 * tens of megabytes of those wait to be collected.
 */
async function* stdinChunks(): AsyncGenerator<Buffer> {
  const stats = fstatSync(0);
  if (!stats.isFIFO() && !stats.isSocket()) return yield* process.stdin;

  const buffer = Buffer.allocUnsafe(MIB);
  let waiting: { resolve(count: number): void; reject(error: Error): void };
  const pause = (count: number): false => {
    waiting.resolve(count);
    return false;
  };
  const options: SocketConstructorOpts & { onread: OnReadOpts } = {
    ...{ fd: 0, readable: true, writable: false },
    onread: { buffer, callback: pause },
  };
  const socket = new Socket(options).on("end", () => pause(0)).on("error", (error) => waiting.reject(error));
  try {
    for (;;) {
      const count = await new Promise<number>((resolve, reject) => {
        waiting = { resolve, reject };
        socket.resume();
      });
      if (count === 0) return;
      yield buffer.subarray(0, count);
    }
  } finally {
    socket.destroy();
  }
}
