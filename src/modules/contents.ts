import { closeSync, fstatSync, openSync, readSync, unlinkSync } from "node:fs";
import { availableParallelism } from "node:os";
import { COMPRESSIONS, type Compression, compressionOf } from "../image/compression.ts";
import type { Image } from "../image/image.ts";
import { describeError, Refusal } from "../support/errors.ts";
import { LIMITS, MIB } from "../support/limits.ts";
import { makeScratch, removeScratch } from "../support/scratch.ts";
import { runTool, startTool } from "../support/tools.ts";
import { unreadable } from "./elf.ts";

/** Gets each module's uncompressed bytes. They are only lent, and the next module may overwrite them. */
export type Visit = (file: string, bytes: Buffer) => void;

/** Starting a tool from a large process is slow, so each gets much. */
const BATCH_BYTES = 6 * MIB;
const READ_BYTES = MIB;

export function readModuleFile(image: Image, file: string): Buffer {
  const bytes = image.read(file, LIMITS.moduleBytes);
  if (!bytes) throw new Refusal(`${file} is missing from ${image.name}; reinstall it from its package`);
  return bytes;
}

/**
 * Reads module files in no set order, decompressing on every core. One that can't be read, or that `visit` refuses,
 * stops it, by name, unless `onRefusal` takes that.
 */
export async function readModules(
  image: Image,
  files: readonly string[],
  visit: Visit,
  onRefusal: (file: string, refusal: Refusal) => void = (_, refusal) => {
    throw refusal;
  },
): Promise<void> {
  image.prefetch(files);
  const cores = availableParallelism();
  const total = files.reduce((sum, file) => sum + (image.stat(file)?.size ?? 0), 0);
  const guarded: Visit = (file, bytes) => {
    try {
      visit(file, bytes);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      onRefusal(file, error);
    }
  };
  const batches = compressedBatches(image, files, Math.min(BATCH_BYTES, total / cores), guarded);
  const separators = new Map<Compression, Promise<Separator>>();
  const workspace = new Workspace();

  const readBatch = async (batch: Batch, separator: Separator): Promise<void> => {
    for (let rest = batch.members; rest.length > 0; ) {
      const { count, failure } = await decompress({ ...batch, members: rest }, separator, workspace, guarded);
      const [suspect, ...later] = rest.slice(count);
      if (!suspect) return;
      // A tool that fails may not have written all that came before, so only a run by itself convicts a module.
      if (rest.length > 1) await readBatch({ ...batch, members: [suspect] }, separator);
      else onRefusal(suspect.file, unreadable(image.describe(suspect.file), failure));
      rest = later;
    }
  };
  const worker = async (): Promise<void> => {
    for (const batch of batches) {
      const separator = separators.get(batch.compression) ?? makeSeparator(batch.compression);
      separators.set(batch.compression, separator);
      await readBatch(batch, await separator);
    }
  };
  const results = await Promise.allSettled(Array.from({ length: cores }, worker));
  workspace.close();
  for (const result of results) if (result.status === "rejected") throw result.reason;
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
  // A long mark of few and rare bytes lets the search take long strides.
  const plain = Buffer.from(crypto.getRandomValues(new Uint8Array(240)).map((byte) => 0xa6 + (byte & 1)));
  return { plain, packed: (await runTool(tool, ["-c", "-1"], { input: plain })).stdout };
}

/**
 * Visits the members up to the first that fails, and counts them. The output goes to a file: xz writes 8 KiB at a
 * time, and waking for each through a pipe costs more than the decompression.
 */
async function decompress(
  { compression, members }: Batch,
  separator: Separator,
  workspace: Workspace,
  visit: Visit,
): Promise<{ count: number; failure: string }> {
  const fd = workspace.open();
  try {
    const { child, done } = startTool(compression.tool, ["-dc"], { stdio: ["pipe", fd, "pipe"] });
    child.stdin?.cork();
    for (const part of members.flatMap(({ bytes }) => [bytes, separator.packed])) child.stdin?.write(part);
    child.stdin?.end();
    const guard = setInterval(() => fstatSync(fd).size > LIMITS.moduleBytes && child.kill(), 100);
    const failure = await done.then(() => "it is truncated", describeError);
    clearInterval(guard);
    if (/No space left|quota/.test(failure)) throw new Refusal(`${failure}; free some space, or set TMPDIR`);

    const { size } = fstatSync(fd);
    let count = 0;
    for (const bytes of workspace.split(fd, separator.plain)) visit(members[count++]?.file ?? "", bytes);
    const excess = `decompressed, it is larger than the limit of ${LIMITS.moduleBytes / MIB} MiB`;
    return { count, failure: size > LIMITS.moduleBytes ? excess : failure };
  } finally {
    closeSync(fd);
  }
}

/** Nameless scratch files, and one buffer to read them into: fresh memory for a kernel's 400 MB would take seconds. */
class Workspace {
  private folder: string | undefined;
  private buffer = Buffer.alloc(0);

  open(): number {
    this.folder ??= makeScratch();
    const fd = openSync(`${this.folder}/output`, "wx+");
    unlinkSync(`${this.folder}/output`);
    return fd;
  }

  /** The parts of a file that each end in `mark`. */
  *split(fd: number, mark: Buffer): Generator<Buffer> {
    for (let position = 0, used = 0; position < LIMITS.moduleBytes; ) {
      if (used + READ_BYTES > this.buffer.length)
        this.buffer = Buffer.concat([this.buffer.subarray(0, used)], 2 * (used + READ_BYTES));
      const length = readSync(fd, this.buffer, used, READ_BYTES, position);
      if (length === 0) return;
      position += length;
      const data = this.buffer.subarray(0, used + length);
      let start = 0;
      let end = data.indexOf(mark, Math.max(0, used - mark.length));
      for (; end >= 0; end = data.indexOf(mark, start)) {
        yield data.subarray(start, end);
        start = end + mark.length;
      }
      used = start === 0 ? data.length : data.copy(this.buffer, 0, start);
    }
  }

  close(): void {
    if (this.folder) removeScratch(this.folder);
  }
}
