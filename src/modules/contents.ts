import { availableParallelism } from "node:os";
import { COMPRESSIONS, type Compression, compressionOf } from "../image/compression.ts";
import type { Image } from "../image/image.ts";
import { describeError, Refusal } from "../support/errors.ts";
import { LIMITS, MIB, tooLarge } from "../support/limits.ts";
import { runTool, startTool } from "../support/tools.ts";

/** Gets each module's uncompressed bytes. It should keep only what it needs: a kernel's modules are 400 MB. */
export type Visit = (file: string, bytes: Buffer) => void;

const BATCH_BYTES = 2 * MIB;

export function readModuleFile(image: Image, file: string): Buffer {
  const bytes = image.read(file, LIMITS.moduleBytes);
  if (!bytes) throw new Refusal(`${file} is missing from ${image.name}; reinstall it from its package`);
  return bytes;
}

/** Reads module files in no set order, decompressing on every core. One that can't be read stops it, by name. */
export async function readModules(image: Image, files: readonly string[], visit: Visit): Promise<void> {
  image.prefetch(files);
  const cores = availableParallelism();
  const total = files.reduce((sum, file) => sum + (image.stat(file)?.size ?? 0), 0);
  const batches = compressedBatches(image, files, Math.min(BATCH_BYTES, total / cores), visit);
  const separators = new Map<Compression, Promise<Separator>>();
  const worker = async (): Promise<void> => {
    for (const { compression, members } of batches) {
      const separator = separators.get(compression) ?? makeSeparator(compression);
      separators.set(compression, separator);
      await decompress(compression, members, await separator, visit);
    }
  };
  await Promise.all(Array.from({ length: cores }, worker));
}

interface Batch {
  compression: Compression;
  members: { file: string; bytes: Buffer }[];
}

/** Visits the plain modules on the way, as they need no help. */
function* compressedBatches(
  image: Image,
  files: readonly string[],
  batchBytes: number,
  visit: Visit,
): Generator<Batch> {
  const open = new Map(COMPRESSIONS.map((compression) => [compression, { members: [] as Batch["members"], size: 0 }]));
  for (const file of files) {
    const bytes = readModuleFile(image, file);
    const compression = compressionOf(bytes);
    const batch = compression && open.get(compression);
    if (!batch) {
      visit(file, bytes);
      continue;
    }
    batch.members.push({ file, bytes });
    batch.size += bytes.length;
    if (batch.size < batchBytes) continue;
    open.set(compression, { members: [], size: 0 });
    yield { compression, members: batch.members };
  }
  for (const [compression, { members }] of open) if (members.length > 0) yield { compression, members };
}

interface Separator {
  plain: Buffer;
  packed: Buffer;
}

/**
 * A process for each module would cost more than the decompression. The tools all read concatenated streams, so
 * many modules go through one, each followed by a compressed random mark that shows where it ends.
 */
async function makeSeparator({ tool }: Compression): Promise<Separator> {
  const plain = Buffer.from(crypto.getRandomValues(new Uint8Array(32)));
  return { plain, packed: (await runTool(tool, ["-c", "-1"], { input: plain })).stdout };
}

async function decompress(
  compression: Compression,
  members: Batch["members"],
  separator: Separator,
  visit: Visit,
): Promise<void> {
  const { child, done } = startTool(compression.tool, ["-dc"]);
  child.stdin?.end(Buffer.concat(members.flatMap(({ bytes }) => [bytes, separator.packed])));
  const mark = separator.plain;
  let pending = Buffer.allocUnsafe(MIB);
  let used = 0;
  let index = 0;
  const current = (): string => members[Math.min(index, members.length - 1)]?.file ?? "";
  try {
    for await (const chunk of child.stdout as AsyncIterable<Buffer>) {
      if (used > LIMITS.moduleBytes) throw tooLarge(`${current()}, decompressed,`, LIMITS.moduleBytes);
      if (used + chunk.length > pending.length)
        pending = Buffer.concat([pending.subarray(0, used)], 2 * used + chunk.length);
      let from = Math.max(0, used - mark.length);
      used += chunk.copy(pending, used);
      for (
        let end = pending.subarray(0, used).indexOf(mark, from);
        end >= 0;
        end = pending.subarray(0, used).indexOf(mark, from)
      ) {
        visit(current(), Buffer.from(pending.subarray(0, end)));
        index++;
        used = pending.copy(pending, 0, end + mark.length, used);
        from = 0;
      }
    }
  } catch (error) {
    child.kill();
    throw error;
  }
  const failure = await done.then(() => (index < members.length ? "it is truncated" : undefined), describeError);
  if (failure)
    throw new Refusal(`${current()} is no readable kernel module: ${failure}; reinstall it from its package`);
}
