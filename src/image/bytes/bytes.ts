import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import { join } from "node:path";
import { naming } from "../../support/errors.ts";
import { sizeSoFar, withProgress } from "../../support/progress.ts";
import { makeScratch, removeScratch } from "../../support/scratch.ts";
import { HEAD_BYTES, pipeSource, spool, wrappingOf } from "../wrappers/compression.ts";
import type { Compression } from "./compression.ts";
import type { Range } from "./copying.ts";
import { holesOf } from "./ranges.ts";

/** The bytes of a file image, uncompressed and seekable. */
export class Input {
  readonly fd: number;
  readonly size: number;
  private knownHoles?: Promise<Range[]>;

  private constructor(
    /** What the user called it. */
    readonly name: string,
    /** The image itself, or its copy in a scratch folder. */
    readonly path: string,
    readonly compression?: Compression,
    private readonly scratch?: string,
  ) {
    this.fd = openSync(path, "r");
    this.size = fstatSync(this.fd).size;
  }

  /** A file of our own making, as it is. */
  static ofFile(name: string, path: string): Input {
    return new Input(name, path);
  }

  /** A regular, uncompressed file is read in place. A pipe or a compressed file is first copied to a scratch file. */
  static async open(name: string, path: string, fd: number): Promise<Input> {
    const isFile = path !== "-" && fstatSync(fd).isFile();
    const source = isFile ? { name, fd, head: readAt(fd, 0, HEAD_BYTES) } : await pipeSource(name, fd);
    const wrapping = await wrappingOf(source);
    if (isFile && !wrapping) return new Input(name, path);
    const scratch = makeScratch("large");
    const copy = join(scratch, "image");
    try {
      const spooling = (): Promise<void> => naming(copy, () => spool(source, wrapping, copy));
      await withProgress(`reading ${name}`, spooling, () => sizeSoFar(copy));
      return new Input(name, copy, wrapping?.compression, scratch);
    } catch (error) {
      removeScratch(scratch);
      throw error;
    }
  }

  /** Fewer bytes come back only at the end. */
  read(offset: number, length: number): Buffer {
    return readAt(this.fd, offset, Math.max(0, Math.min(length, this.size - offset)));
  }

  /** The holes of the user's file. A pipe or a compressed file has none, whatever its scratch copy has. */
  holes(): Promise<Range[]> {
    this.knownHoles ??= this.scratch ? Promise.resolve([]) : holesOf(this.fd);
    return this.knownHoles;
  }

  /**
   * A hint whose command changes the image. `words` gets a path that no tool takes for anything else. A pipe, a device
   * or a compressed file has none, nor has a name that can't be printed or that e2fsprogs would cut at its `?`.
   */
  hint(words: (path: string) => string): string {
    const { name } = this;
    if (name !== this.path || /[?\p{Cc}]|^\/(dev\/(stdin|fd\/)|proc\/)/u.test(name))
      return `save it, uncompressed, as a file COPY; ${words("COPY")}`;
    // To e2fsck, LABEL=root is a device of the host.
    return words(/^-|^[^/]*=/.test(name) ? `./${name}` : name);
  }

  close(): void {
    closeSync(this.fd);
    if (this.scratch) removeScratch(this.scratch);
  }
}

function readAt(fd: number, offset: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  let filled = 0;
  while (filled < length) {
    const count = readSync(fd, bytes, filled, length - filled, offset + filled);
    if (count === 0) break;
    filled += count;
  }
  return bytes.subarray(0, filled);
}
