import { fstatSync } from "node:fs";
import { type OnReadOpts, Socket, type SocketConstructorOpts } from "node:net";
import { MIB } from "../../support/limits.ts";

/**
 * Standard input in chunks, each of which the next may overwrite. process.stdin would make a new buffer for each, and
 * tens of megabytes of those wait to be collected.
 */
export async function* stdinChunks(): AsyncGenerator<Buffer> {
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
