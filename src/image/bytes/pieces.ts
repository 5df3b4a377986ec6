import { readSync } from "node:fs";
import { Refusal } from "../../support/errors.ts";
import { MIB } from "../../support/limits.ts";
import type { Input } from "./bytes.ts";
import type { Sink } from "./output.ts";

/** New bytes, or a range of the input. */
export type Piece = Buffer | [start: number, end: number];

/** Sends the pieces to `sink` through two buffers, one filling while the other is written. */
export async function copyPieces(input: Input, pieces: Iterable<Piece>, sink: Sink): Promise<void> {
  let filling = Buffer.allocUnsafe(MIB);
  let draining = Buffer.allocUnsafe(MIB);
  let drained = Promise.resolve();
  let used = 0;
  const flush = async (): Promise<void> => {
    await drained;
    [filling, draining] = [draining, filling];
    drained = sink(draining.subarray(0, used));
    used = 0;
  };

  try {
    for (const piece of pieces) {
      const [start, end] = Array.isArray(piece) ? piece : [0, piece.length];
      for (let at = start; at < end; ) {
        const wanted = Math.min(end - at, filling.length - used);
        const count = Array.isArray(piece)
          ? readSync(input.fd, filling, used, wanted, at)
          : piece.copy(filling, used, at, at + wanted);
        if (count === 0)
          throw new Refusal("busy", `${input.name} shrank while it was read`, "wait for its writer and run again");
        at += count;
        used += count;
        if (used === filling.length) await flush();
      }
    }
    await flush();
  } finally {
    await drained;
  }
}
