import fs from "node:fs";
import { resolve } from "node:path";
import { promisify } from "node:util";
import { naming, Refusal } from "../../support/errors.ts";
import { MIB } from "../../support/limits.ts";
import { percent, withProgress } from "../../support/progress.ts";
import { type Bytes, HostFile, type OpenFile } from "./bytes.ts";
import { isZero, type Range, subtract, ZEROS } from "./ranges.ts";
import { withScratchFile } from "./workspace.ts";

const PAGE = 4096;
const read = promisify(fs.read);

export interface Copying {
  /** How many bytes further on the copy lies. */
  shift?: number;
  /** The ranges of the input whose zeros may be left as holes. All other zeros are written. */
  holes: readonly Range[];
  wrote?: (bytes: number) => void;
}

/** Copies sorted ranges of the input into an empty part of a file. */
export function copyRanges(
  input: Bytes,
  ranges: readonly Range[],
  fd: number,
  { shift = 0, holes, wrote }: Copying,
): Promise<void> {
  const total = ranges.reduce((sum, [start, end]) => sum + end - start, 0);
  const solid = subtract(ranges, holes);
  let done = 0;
  const copy = async (some: readonly Range[], write: typeof writeAt): Promise<void> => {
    for await (const [at, bytes] of chunks(input, some)) {
      write(fd, bytes, at + shift);
      wrote?.(bytes.length);
      done += bytes.length;
    }
  };
  // The holes are read too, so that a filesystem that misreports them loses no data.
  const sparse = subtract(ranges, [...solid, ...input.blank]);
  const copyAll = (): Promise<void> => copy(solid, writeAt).then(() => copy(sparse, writeSparse));
  return withProgress(`copying ${input.name}`, copyAll, () => percent(done, total));
}

/** Gives `use` a scratch copy of a range of the input. It has holes but for the ranges of the input that are `used`. */
export function withCopy<T>(
  input: Bytes,
  [start, end]: Range,
  use: (copy: OpenFile) => Promise<T>,
  used: readonly Range[] = [[start, end]],
): Promise<T> {
  return withScratchFile(async (copy) => {
    await naming(copy.path, () => {
      fs.ftruncateSync(copy.fd, end - start);
      return copyRanges(input, used, copy.fd, { shift: -start, holes: used });
    });
    return use(copy);
  });
}

/** For a tool, which needs a path. Bytes that are no file of the host are copied to one. */
export function withHostFile<T>(input: Bytes, use: (path: string) => Promise<T>): Promise<T> {
  return input.path ? use(resolve(input.path)) : withCopy(input, [0, input.size], ({ path }) => use(path));
}

/** Writes ranges of a file again as they are, so that no part of them is a hole. */
export async function fillHoles(file: OpenFile, ranges: readonly Range[]): Promise<void> {
  for await (const [at, bytes] of chunks(new HostFile(file.path, file), ranges)) writeAt(file.fd, bytes, at);
}

/** Writes into an empty part of a file, passing over the pages of zeros. */
export function writeSparse(fd: number, bytes: Buffer, position: number): void {
  for (const [start, end] of dataRuns(bytes)) writeAt(fd, bytes.subarray(start, end), position + start);
}

/** Overwrites what isn't zero yet, so that a hole stays one. */
export async function zeroRanges(file: OpenFile, ranges: readonly Range[]): Promise<void> {
  for await (const [at, bytes] of chunks(new HostFile(file.path, file), ranges)) {
    for (const [start, end] of dataRuns(bytes)) writeAt(file.fd, ZEROS.subarray(0, end - start), at + start);
  }
}

export async function holdsData(input: Bytes, ranges: readonly Range[], isBlank = isZero): Promise<boolean> {
  for await (const [, bytes] of chunks(input, subtract(ranges, input.blank))) if (!isBlank(bytes)) return true;
  return false;
}

/** Each chunk is read while the one before it is used, and is valid until the next is asked for. */
async function* chunks(input: Bytes, ranges: readonly Range[]): AsyncGenerator<[at: number, Buffer]> {
  let [filling, filled] = [Buffer.allocUnsafe(MIB), Buffer.allocUnsafe(MIB)];
  let ready: [number, Buffer] | undefined;
  for (const [start, end] of ranges) {
    for (let at = start; at < end; ) {
      const room = filling.subarray(0, Math.min(MIB, end - at));
      const reading =
        input instanceof HostFile
          ? read(input.fd, room, 0, room.length, at)
          : Promise.resolve({ bytesRead: input.readInto(room, at) });
      reading.catch(() => {});
      if (ready) yield ready;
      const { bytesRead } = await reading;
      if (bytesRead === 0) throw shrank(input);
      [filling, filled] = [filled, filling];
      ready = [at, filled.subarray(0, bytesRead)];
      at += bytesRead;
    }
  }
  if (ready) yield ready;
}

function shrank({ name }: Bytes): Refusal {
  return new Refusal("busy", `${name} shrank while it was read`, "wait for its writer and run again");
}

function dataRuns(bytes: Buffer): Range[] {
  const runs: Range[] = [];
  if (isZero(bytes)) return runs;
  for (let start = 0; start < bytes.length; start += PAGE) {
    const end = Math.min(start + PAGE, bytes.length);
    if (bytes[start] === 0 && bytes.compare(ZEROS, 0, end - start, start, end) === 0) continue;
    const last = runs.at(-1);
    if (last?.[1] === start) last[1] = end;
    else runs.push([start, end]);
  }
  return runs;
}

export function writeAt(fd: number, bytes: Buffer, position: number): void {
  for (let at = 0; at < bytes.length; ) at += fs.writeSync(fd, bytes, at, bytes.length - at, position + at);
}

/** Takes the next bytes. The caller may reuse the buffer once this resolves. */
export type Sink = (bytes: Buffer) => Promise<void>;

/** A range of the input, or other bytes. */
export type Piece = Range | Buffer | Bytes;

function rangeOf(piece: Piece): Range {
  return Array.isArray(piece) ? piece : [0, Buffer.isBuffer(piece) ? piece.length : piece.size];
}

export function lengthOf(pieces: readonly Piece[]): number {
  return pieces.map(rangeOf).reduce((sum, [start, end]) => sum + end - start, 0);
}

/** Sends the pieces to `sink` through two buffers, one filling while the other is written. */
export async function copyPieces(input: Bytes, pieces: Iterable<Piece>, sink: Sink): Promise<void> {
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
      const [start, end] = rangeOf(piece);
      const source = Array.isArray(piece) ? input : piece;
      for (let at = start; at < end; ) {
        const wanted = Math.min(end - at, filling.length - used);
        const count = Buffer.isBuffer(source)
          ? source.copy(filling, used, at, at + wanted)
          : source.readInto(filling.subarray(used, used + wanted), at);
        if (count === 0) throw shrank(input);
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

const SYNC_BYTES = 16 * MIB;

/**
 * Runs `write`, which tells of the bytes that it writes to `fd`, and syncs them meanwhile. The disk then works while
 * we copy, and the last sync has little left to do.
 */
export async function withFlushing(
  fd: number,
  write: (wrote: (bytes: number) => void) => Promise<void>,
): Promise<void> {
  const isFile = fs.fstatSync(fd).isFile();
  let syncing = Promise.resolve();
  let isSyncing = false;
  let unsynced = 0;
  await write((bytes) => {
    unsynced += bytes;
    if (!isFile || isSyncing || unsynced < SYNC_BYTES) return;
    [isSyncing, unsynced] = [true, 0];
    // The kernel reports a failed write to one sync only, so a failure stays here until the end.
    syncing = promisify(fs.fdatasync)(fd).then(() => {
      isSyncing = false;
    });
    syncing.catch(() => {});
  }).finally(() => syncing);
}
