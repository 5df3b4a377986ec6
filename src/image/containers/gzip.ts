import { availableParallelism } from "node:os";
import { promisify } from "node:util";
import { constants, crc32, deflateRaw } from "node:zlib";
import { MIB } from "../../support/limits.ts";
import type { Produce } from "../bytes/output.ts";

/** With no name and no time. */
const HEADER = Buffer.from("1f8b0800000000000003", "hex");
const EMPTY_LAST_BLOCK = Buffer.from("0300", "hex");
const WINDOW = 32 * 1024;

/**
 * gzip on all cores, as container tools have it: the program gzip would take several times as long as they do. Each
 * chunk is packed by itself, with the end of the one before for its dictionary, and they join into one stream.
 */
export function gzipping(produce: Produce): Produce {
  return async (sink) => {
    const packing: Promise<Buffer>[] = [];
    let [sum, size] = [0, 0];
    let dictionary: Buffer | undefined;
    await sink(HEADER);
    await produce(async (bytes) => {
      if (bytes.length === 0) return;
      const chunk = Buffer.from(bytes);
      packing.push(promisify(deflateRaw)(chunk, { dictionary, finishFlush: constants.Z_SYNC_FLUSH, chunkSize: MIB }));
      [sum, size, dictionary] = [crc32(chunk, sum), size + chunk.length, chunk.subarray(-WINDOW)];
      if (packing.length > availableParallelism()) await sink(await (packing.shift() as Promise<Buffer>));
    });
    const trailer = Buffer.alloc(8);
    trailer.writeUInt32LE(sum);
    trailer.writeUInt32LE(size % 2 ** 32, 4);
    await sink(Buffer.concat([...(await Promise.all(packing)), EMPTY_LAST_BLOCK, trailer]));
  };
}
