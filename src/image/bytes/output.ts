import fs from "node:fs";
import { dirname, resolve } from "node:path";
import type { Writable } from "node:stream";
import { promisify } from "node:util";
import { naming, Refusal, UsageError } from "../../support/errors.ts";
import { percent, withProgress } from "../../support/progress.ts";
import { megabytes } from "../../support/text.ts";
import { type Running, requireTool, startTool } from "../../support/tools.ts";
import { type Bytes, HostFile, type OpenFile } from "./bytes.ts";
import { COMPRESSIONS, type Compression } from "./compression.ts";
import { copyPieces, lengthOf, type Piece, type Sink, withFlushing } from "./copying.ts";
import { type Fill, replaceFile } from "./replace.ts";
import { withScratchFile } from "./workspace.ts";

export type Produce = (sink: Sink) => Promise<void>;

interface Manner {
  /** Set for a pipe or a device, which is written as it comes. */
  isStream?: boolean;
  compression?: Compression;
  /** Set when the user's name for it has settled the compression. */
  isTold?: boolean;
}

/** Where a format writes its result. */
export class Output {
  constructor(
    readonly name: string,
    /** Has a file filled, and sees to what becomes of it. */
    private readonly place: (fill: Fill) => Promise<void>,
    private readonly manner: Manner = {},
  ) {}

  get compression(): Compression | undefined {
    return this.manner.compression;
  }

  /** Whether it is a file that gets the bytes as they are. */
  get isPlainFile(): boolean {
    return !this.manner.isStream && !this.compression;
  }

  /** The same place for bytes that are to be compressed, unless its name says otherwise. */
  compressing(compression: Compression): Output {
    return this.manner.isTold ? this : new Output(this.name, this.place, { ...this.manner, compression });
  }

  /** Writes the bytes that `produce` gives to its sink, compressing them on the way. */
  stream(produce: Produce, total?: number): Promise<void> {
    return this.send(produce, this.compression, total);
  }

  /** The same for a result that is made of new bytes and of ranges of the input. */
  pieces(input: Bytes, pieces: Piece[]): Promise<void> {
    return this.stream((sink) => copyPieces(input, pieces, sink), lengthOf(pieces));
  }

  /** For a format that does its own compressing. */
  verbatim(bytes: Buffer): Promise<void> {
    return this.send((sink) => sink(bytes), undefined, bytes.length);
  }

  /** For a format that must seek. What is to be compressed or piped is first made whole in a scratch file. */
  file(fill: Fill): Promise<void> {
    if (this.isPlainFile) return this.place(fill);
    return scratchOutput(this.name, (whole) => this.pieces(whole, [[0, whole.size]])).file(fill);
  }

  protected whileWriting(work: () => Promise<void>, measure?: () => string): Promise<void> {
    return withProgress(`writing ${labelOf(this.name)}`, work, measure);
  }

  private send(produce: Produce, compression: Compression | undefined, total?: number): Promise<void> {
    let done = 0;
    const counting: Produce = (sink) =>
      produce((bytes) => {
        done += bytes.length;
        return sink(bytes);
      });
    const pour = async ({ fd }: OpenFile): Promise<void> => {
      if (!compression) return fd === 1 ? counting(streamSink(process.stdout)) : pourIntoFile(fd, counting);
      const packer = startTool(compression.tool, compression.packArguments, { stdio: ["pipe", fd, "pipe"] });
      return feedTool(packer, this.name, counting);
    };
    const measure = (): string => (total ? percent(done, total) : megabytes(done));
    return this.whileWriting(() => this.place(pour), measure);
  }
}

/** A dry run's output. Only a format whose tools must work on a file to find what goes wrong gets one, in scratch. */
export class Rehearsal extends Output {
  constructor({ name, compression }: Pick<Output, "name" | "compression">) {
    super(name, (fill) => scratchOutput(name, () => {}).file(fill), { compression });
  }

  override async stream(): Promise<void> {
    if (this.compression) requireTool(this.compression.tool);
  }

  override async verbatim(): Promise<void> {}
}

const labelOf = (name: string): string => (name === "-" ? "standard output" : name);

/**
 * A file of the host, which appears whole or not at all; `-`, a pipe or a device is written as it comes. The name's
 * ending picks the compression. With no telling ending, or over the `source`, it is left to be the input's.
 */
export function hostOutput(name: string, source: fs.Stats, hasFormatEnding: boolean): Output {
  const existing = name === "-" ? undefined : fs.statSync(name, { throwIfNoEntry: false });
  if (existing?.isDirectory()) throw new UsageError(`-o ${name} is a folder`, "name the file to write");
  if (name === "-" && process.stdout.isTTY)
    throw new UsageError("-o - would write the image to the terminal", "pipe it");
  const path = existing?.isFile() ? fs.realpathSync(name) : resolve(name);
  const isStream = name === "-" || (existing !== undefined && !existing.isFile());
  if (!isStream) fs.accessSync(dirname(path), fs.constants.W_OK);

  const isInput = existing?.ino === source.ino && existing.dev === source.dev;
  const compression = isInput ? undefined : COMPRESSIONS.find(({ endings }) => endings.test(name));
  const isTold = !isInput && (compression !== undefined || hasFormatEnding);
  const place = (fill: Fill): Promise<void> => {
    if (!isStream) return replaceFile(name, path, existing, fill);
    return naming(labelOf(name), async () => {
      const fd = name === "-" ? 1 : fs.openSync(path, "w");
      await fill({ fd, path }).finally(() => fd !== 1 && fs.closeSync(fd));
    });
  };
  return new Output(name, place, { isStream, compression, isTold });
}

/** A scratch file, which `deliver` gets once it is whole. That is how a result goes into what holds it. */
export function scratchOutput(name: string, deliver: (content: HostFile) => unknown): Output {
  return new Output(name, (fill) =>
    withScratchFile(async (file) => {
      await naming(file.path, () => fill(file));
      await deliver(new HostFile(name, file));
    }),
  );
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
      const { code, hint } = error instanceof Refusal ? error : { code: "tool-failed" as const, hint: undefined };
      throw new Refusal(code, `cannot write ${name}: ${error.message}`, hint);
    });
  }
}

function streamSink(stream: Writable): Sink {
  return (bytes) => new Promise((done, fail) => stream.write(bytes, (error) => (error ? fail(error) : done())));
}

/** Writes from `start` on, or else where the descriptor stands. */
export function pourIntoFile(fd: number, produce: Produce, start?: number): Promise<void> {
  let done = 0;
  const write = promisify(fs.write);
  return withFlushing(fd, (wrote) =>
    produce(async (bytes) => {
      for (let at = 0; at < bytes.length; )
        at += (await write(fd, bytes, at, bytes.length - at, start === undefined ? null : start + done + at))
          .bytesWritten;
      done += bytes.length;
      wrote(bytes.length);
    }),
  );
}
