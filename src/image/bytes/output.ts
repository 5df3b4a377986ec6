import fs from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import type { Writable } from "node:stream";
import { promisify } from "node:util";
import { naming, Refusal, UsageError } from "../../support/errors.ts";
import { makeLockedFolder } from "../../support/lock.ts";
import { percent, withProgress } from "../../support/progress.ts";
import { removeOnExit, removeScratch, unsharedPath, withScratch } from "../../support/scratch.ts";
import { megabytes } from "../../support/text.ts";
import { type Running, startTool } from "../../support/tools.ts";
import { syncFolder } from "../formats/directory/commit.ts";
import { Input } from "./bytes.ts";
import { COMPRESSIONS, type Compression } from "./compression.ts";
import { withFlushing } from "./flushing.ts";
import { copyPieces } from "./pieces.ts";

/** Takes the next bytes. The caller may reuse the buffer once this resolves. */
export type Sink = (bytes: Buffer) => Promise<void>;

export type Produce = (sink: Sink) => Promise<void>;

/** An empty, seekable file, to be filled through its descriptor or by its path. */
export interface Target {
  fd: number;
  path: string;
  /** Set when only its bytes reach the user, so that any zeros may be holes. */
  isScratch?: boolean;
}

export type Fill = (target: Target) => Promise<void>;

/** What a format needs of the place that it writes to. */
export type Destination = Pick<Output, "compression" | "stream" | "file" | "verbatim">;

/** Where a file image goes. A file appears whole or not at all; `-`, a pipe or a device is written as it comes. */
export class Output {
  readonly compression: Compression | undefined;
  private readonly path: string;
  private readonly existing: fs.Stats | undefined;

  /** The name's ending picks the compression. With no telling ending, or over the input, it is the input's. */
  constructor(
    private readonly name: string,
    input: Pick<Input, "compression">,
    source: fs.Stats,
    hasFormatEnding: boolean,
  ) {
    this.existing = name === "-" ? undefined : fs.statSync(name, { throwIfNoEntry: false });
    if (this.existing?.isDirectory()) throw new UsageError(`-o ${name} is a folder`, "name the file to write");
    if (name === "-" && process.stdout.isTTY)
      throw new UsageError("-o - would write the image to the terminal", "pipe it");
    this.path = this.existing?.isFile() ? fs.realpathSync(name) : resolve(name);
    if (!this.isStream()) fs.accessSync(dirname(this.path), fs.constants.W_OK);

    const isInput = this.existing?.ino === source.ino && this.existing.dev === source.dev;
    const named = COMPRESSIONS.find(({ endings }) => endings.test(name));
    const isTold = !isInput && (named !== undefined || hasFormatEnding);
    this.compression = isTold ? named : input.compression;
  }

  /** Writes the bytes that `produce` gives to its sink, compressing them on the way. */
  stream(produce: Produce, total?: number): Promise<void> {
    return this.send(produce, this.compression, total);
  }

  /** For a format that does its own compressing. */
  verbatim(bytes: Buffer): Promise<void> {
    return this.send((sink) => sink(bytes), undefined, bytes.length);
  }

  private send(produce: Produce, compression: Compression | undefined, total?: number): Promise<void> {
    const label = this.name === "-" ? "standard output" : this.name;
    let done = 0;
    const counting = (sink: Sink): Promise<void> =>
      produce((bytes) => {
        done += bytes.length;
        return sink(bytes);
      });
    const write = (): Promise<void> => {
      if (!this.isStream()) return this.replace(({ fd }) => this.pour(fd, counting, compression));
      return naming(label, async () => {
        const fd = this.name === "-" ? 1 : fs.openSync(this.path, "w");
        await this.pour(fd, counting, compression).finally(() => fd !== 1 && fs.closeSync(fd));
      });
    };
    return withProgress(`writing ${label}`, write, () => (total ? percent(done, total) : megabytes(done)));
  }

  /** For a format that must seek. What is to be compressed or piped is first made whole in a scratch file. */
  file(fill: Fill): Promise<void> {
    if (!this.isStream() && !this.compression) return this.replace(fill);
    return withScratch(async (folder) => {
      const path = join(folder, "image");
      const fd = fs.openSync(path, "wx+");
      await naming(path, () => fill({ fd, path, isScratch: true })).finally(() => fs.closeSync(fd));
      const whole = Input.ofFile(path, path);
      await this.stream((sink) => copyPieces(whole, [[0, whole.size]], sink), whole.size).finally(() => whole.close());
    }, "large");
  }

  private isStream(): boolean {
    return this.name === "-" || (this.existing !== undefined && !this.existing.isFile());
  }

  private replace(fill: Fill): Promise<void> {
    return replaceFile(this.name, this.path, this.existing, fill);
  }

  private async pour(fd: number, produce: Produce, compression: Compression | undefined): Promise<void> {
    if (!compression) return fd === 1 ? produce(streamSink(process.stdout)) : pourIntoFile(fd, produce);
    const packer = startTool(compression.tool, compression.packArguments, { stdio: ["pipe", fd, "pipe"] });
    return feedTool(packer, this.name, produce);
  }
}

/** The new file is made in a folder beside its place, where the tools of no other run can name it. */
export async function replaceFile(
  name: string,
  path: string,
  existing: fs.Stats | undefined,
  fill: Fill,
): Promise<void> {
  const folder = join(dirname(path), `.${basename(path)}.kmodtrim-new`);
  const lock = await makeLockedFolder(folder);
  removeOnExit(folder);
  try {
    const staged = unsharedPath(folder);
    await naming(name, async () => {
      const fd = fs.openSync(staged, "wx+");
      try {
        if (existing) fs.fchmodSync(fd, (existing.mode & 0o777) | 0o600);
        if (existing && process.getuid?.() === 0) fs.fchownSync(fd, existing.uid, existing.gid);
        await fill({ fd, path: staged });
        // Only now may it become read-only, as a tool opens it by its path.
        if (existing) fs.fchmodSync(fd, existing.mode & 0o777);
        await promisify(fs.fsync)(fd);
      } finally {
        fs.closeSync(fd);
      }
    });
    fs.renameSync(staged, path);
    syncFolder(dirname(path));
  } finally {
    try {
      removeScratch(folder);
    } finally {
      fs.closeSync(lock);
    }
  }
}

/** Pipes what `produce` gives into a tool that writes `name`. */
export async function feedTool({ child, done }: Running, name: string, produce: Produce): Promise<void> {
  const stdin = child.stdin as Writable;
  try {
    await produce(streamSink(stdin));
  } finally {
    stdin.end();
    // When the tool fails, its reason says more than our broken pipe.
    await done.catch((error: Error) => {
      throw new Refusal("tool-failed", `cannot write ${name}: ${error.message}`);
    });
  }
}

function streamSink(stream: Writable): Sink {
  return (bytes) => new Promise((done, fail) => stream.write(bytes, (error) => (error ? fail(error) : done())));
}

function pourIntoFile(fd: number, produce: Produce): Promise<void> {
  const write = promisify(fs.write);
  return withFlushing(fd, (wrote) =>
    produce(async (bytes) => {
      for (let at = 0; at < bytes.length; ) at += (await write(fd, bytes, at, bytes.length - at, null)).bytesWritten;
      wrote(bytes.length);
    }),
  );
}
