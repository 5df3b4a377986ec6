import fs from "node:fs";
import { promisify } from "node:util";
import { Refusal } from "../../support/errors.ts";
import { MIB } from "../../support/limits.ts";
import { percent, withProgress } from "../../support/progress.ts";
import type { Input } from "./bytes.ts";

export type Range = [start: number, end: number];

const PAGE = 4096;
const ZEROS = Buffer.alloc(MIB);
const read = promisify(fs.read);

export function isZero(bytes: Buffer): boolean {
  return bytes.equals(bytes.length <= MIB ? ZEROS.subarray(0, bytes.length) : Buffer.alloc(bytes.length));
}

/** What is left of sorted `ranges` without `holes`, which may come in any order and overlap. */
export function subtract(ranges: readonly Range[], holes: readonly Range[]): Range[] {
  const sorted = holes.toSorted((a, b) => a[0] - b[0]);
  const left: Range[] = [];
  let next = 0;
  let covered = 0;
  for (const [start, end] of ranges) {
    let at = Math.max(start, covered);
    for (let hole = sorted[next]; hole && hole[0] < end; hole = sorted[++next]) {
      if (hole[0] > at) left.push([at, hole[0]]);
      covered = Math.max(covered, hole[1]);
      at = Math.max(at, covered);
    }
    if (at < end) left.push([at, end]);
  }
  return left;
}

export interface Copying {
  /** How many bytes further on the copy lies. */
  shift?: number;
  /** The ranges of the input whose zeros may be left as holes. All other zeros are written. */
  holes: readonly Range[];
  wrote?: (bytes: number) => void;
}

/** Copies sorted ranges of the input into an empty part of a file. */
export function copyRanges(
  input: Input,
  ranges: readonly Range[],
  fd: number,
  { shift = 0, holes, wrote }: Copying,
): Promise<void> {
  const total = ranges.reduce((sum, [start, end]) => sum + end - start, 0);
  const solid = subtract(ranges, holes);
  let done = 0;
  const copy = async (some: readonly Range[], write: typeof writeAt): Promise<void> => {
    for await (const [at, bytes] of chunks(input.fd, some, input.name)) {
      write(fd, bytes, at + shift);
      wrote?.(bytes.length);
      done += bytes.length;
    }
  };
  // The holes are read too, so that a filesystem that misreports them loses no data.
  const copyAll = (): Promise<void> => copy(solid, writeAt).then(() => copy(subtract(ranges, solid), writeSparse));
  return withProgress(`copying ${input.name}`, copyAll, () => percent(done, total));
}

/** Writes ranges of a file again as they are, so that no part of them is a hole. */
export async function fillHoles(fd: number, ranges: readonly Range[], name: string): Promise<void> {
  for await (const [at, bytes] of chunks(fd, ranges, name)) {
    writeAt(fd, bytes, at);
  }
}

/** Writes into an empty part of a file, passing over the pages of zeros. */
export function writeSparse(fd: number, bytes: Buffer, position: number): void {
  for (const [start, end] of dataRuns(bytes)) writeAt(fd, bytes.subarray(start, end), position + start);
}

/** Overwrites what isn't zero yet, so that a hole stays one. */
export async function zeroRanges(fd: number, ranges: readonly Range[], name: string): Promise<void> {
  for await (const [at, bytes] of chunks(fd, ranges, name)) {
    for (const [start, end] of dataRuns(bytes)) writeAt(fd, ZEROS.subarray(0, end - start), at + start);
  }
}

export async function holdsData(input: Input, range: Range): Promise<boolean> {
  for await (const [, bytes] of chunks(input.fd, [range], input.name)) if (!isZero(bytes)) return true;
  return false;
}

/** Each chunk is read while the one before it is used, and is valid until the next is asked for. */
async function* chunks(fd: number, ranges: readonly Range[], name: string): AsyncGenerator<[at: number, Buffer]> {
  let [filling, filled] = [Buffer.allocUnsafe(MIB), Buffer.allocUnsafe(MIB)];
  let ready: [number, Buffer] | undefined;
  for (const [start, end] of ranges) {
    for (let at = start; at < end; ) {
      const reading = read(fd, filling, 0, Math.min(MIB, end - at), at);
      reading.catch(() => {});
      if (ready) yield ready;
      const { bytesRead } = await reading;
      if (bytesRead === 0)
        throw new Refusal("busy", `${name} shrank while it was read`, "wait for its writer and run again");
      [filling, filled] = [filled, filling];
      ready = [at, filled.subarray(0, bytesRead)];
      at += bytesRead;
    }
  }
  if (ready) yield ready;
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

function writeAt(fd: number, bytes: Buffer, position: number): void {
  for (let at = 0; at < bytes.length; ) at += fs.writeSync(fd, bytes, at, bytes.length - at, position + at);
}
