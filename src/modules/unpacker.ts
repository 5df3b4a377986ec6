import { closeSync, fstatSync, openSync, readSync, unlinkSync, writeFileSync } from "node:fs";
import type { Compression } from "../image/bytes/compression.ts";
import { describeError, Refusal } from "../support/errors.ts";
import { LIMITS, MIB } from "../support/limits.ts";
import { remembered } from "../support/remembered.ts";
import { makeScratch, removeScratch } from "../support/scratch.ts";
import { runTool, startTool } from "../support/tools.ts";
import { TOO_LARGE } from "./stated-size.ts";

const READ_BYTES = MIB / 4;

/** Gets the part of the output that came from the input of this index. The next part may overwrite the bytes. */
type Take = (index: number, bytes: Buffer) => void;

/**
 * Decompresses many small inputs in one process, as a process for each would cost more than the decompression. Each
 * input is followed by a compressed random mark that shows where it ends. The output goes to a scratch file: xz
 * writes 8 KiB at a time, and waking for each through a pipe doubles the time.
 */
export class Unpacker {
  /** Long, and of few and rare bytes, so that the search for it takes long strides. */
  private readonly mark = Buffer.from(crypto.getRandomValues(new Uint8Array(240)).map((byte) => 0xa6 + (byte & 1)));
  private readonly folder = makeScratch();
  private readonly packedMarks = new Map<Compression, Promise<{ bytes: Buffer; path: string }>>();
  /** Reused, as fresh memory for a kernel's 400 MB would take seconds. Pages that stay untouched cost nothing. */
  private buffer = Buffer.allocUnsafeSlow(32 * MIB);

  /** Takes the inputs up to the first that fails, and counts them. */
  async unpackBytes(
    compression: Compression,
    inputs: Buffer[],
    take: Take,
  ): Promise<{ count: number; failure: string }> {
    const mark = await this.packedMark(compression);
    const input = inputs.flatMap((bytes) => [bytes, mark.bytes]);
    return this.run(compression, [], input, (fd, failure = "it is truncated") => ({
      count: this.split(fd, take, failure !== TOO_LARGE),
      failure,
    }));
  }

  /** Takes all of these files of the host, or none: a tool goes on to the next file after a damaged one. */
  async unpackFiles(compression: Compression, paths: string[], take: Take): Promise<boolean> {
    const mark = await this.packedMark(compression);
    const files = paths.flatMap((path) => [path, mark.path]);
    return this.run(compression, files, [], (fd, failure) => !failure && this.split(fd, take, true) === paths.length);
  }

  close(): void {
    removeScratch(this.folder);
  }

  private packedMark(compression: Compression): Promise<{ bytes: Buffer; path: string }> {
    return remembered(this.packedMarks, compression, async () => {
      const path = `${this.folder}/mark.${compression.name}`;
      const { stdout: bytes } = await runTool(compression.tool, ["-c", "-1"], { input: this.mark });
      writeFileSync(path, bytes);
      return { bytes, path };
    });
  }

  private async run<T>(
    { tool }: Compression,
    files: string[],
    input: Buffer[],
    use: (fd: number, failure: string | undefined) => T,
  ): Promise<T> {
    const fd = openSync(`${this.folder}/output`, "wx+");
    try {
      unlinkSync(`${this.folder}/output`);
      const { child, done } = startTool(tool, ["-dc", "--", ...files], { stdio: ["pipe", fd, "pipe"] });
      child.stdin?.cork();
      for (const part of input) child.stdin?.write(part);
      child.stdin?.end();
      const isTooLarge = (): boolean => fstatSync(fd).size > LIMITS.moduleBytes;
      const guard = setInterval(() => isTooLarge() && child.kill(), 50);
      const failure = await done.then(() => undefined, describeError);
      clearInterval(guard);
      if (failure && /No space left|quota exceeded/.test(failure))
        throw new Refusal("no-space", failure, "free some, or set TMPDIR");
      return use(fd, isTooLarge() ? TOO_LARGE : failure);
    } finally {
      closeSync(fd);
    }
  }

  /** Takes the parts of a file that each end in the mark, and counts them. Without `mayGrow` it stops at a large part. */
  private split(fd: number, take: Take, mayGrow: boolean): number {
    const { mark } = this;
    let count = 0;
    for (let position = 0, used = 0; ; ) {
      if (used + READ_BYTES > this.buffer.length) {
        if (!mayGrow) break;
        const larger = Buffer.allocUnsafeSlow(used + fstatSync(fd).size - position + READ_BYTES);
        this.buffer.copy(larger, 0, 0, used);
        this.buffer = larger;
      }
      const length = readSync(fd, this.buffer, used, READ_BYTES, position);
      if (length === 0) break;
      position += length;
      const data = this.buffer.subarray(0, used + length);
      let start = 0;
      for (let end = data.indexOf(mark, Math.max(0, used - mark.length)); end >= 0; end = data.indexOf(mark, start)) {
        take(count++, data.subarray(start, end));
        start = end + mark.length;
      }
      used = start === 0 ? data.length : data.copy(this.buffer, 0, start);
    }
    return count;
  }
}
