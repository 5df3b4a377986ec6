import { fstatSync, ftruncateSync, statfsSync } from "node:fs";
import { MIB } from "../../support/limits.ts";
import { findTool, type Running, startTool, type Tool } from "../../support/tools.ts";
import type { Bytes, HostFile, OpenFile } from "./bytes.ts";
import { copyPieces, lengthOf, type Piece } from "./copying.ts";
import { Output, pourIntoFile } from "./output.ts";

/** A guess at the result, made before the plan. A wrong one costs only time. */
export interface Forecast {
  /** How many bytes at its start are those of the input. */
  same: number;
  size: number;
}

const DD: Tool = { command: "dd", package: "coreutils" };
const TMPFS_MAGIC = 0x01021994;
/** Less than this is copied sooner than a process starts. */
const WORTH_A_PROCESS = 16 * MIB;

/**
 * An output whose file is begun while the plan is made, by a copy of the input's start on another core. The result's
 * pieces are then written over all of that which turns out to differ.
 */
export class HeadStart extends Output {
  private readonly placing: Promise<void>;
  /** Hands over the result, or nothing to give the file up. */
  private settle: (pieces: Piece[] | undefined) => void = () => {};
  private copier?: Running;
  private isAbandoned = false;

  /** The input's descriptor must stand at its start. */
  static of(output: Output, input: HostFile, forecast: Forecast): HeadStart | undefined {
    const isWorthIt = output.isPlainFile && forecast.size >= WORTH_A_PROCESS && findTool(DD);
    return isWorthIt ? new HeadStart(output, input, forecast) : undefined;
  }

  private constructor(output: Output, input: HostFile, forecast: Forecast) {
    super(output.name, () => Promise.reject(new Error(`${output.name} was begun, and takes only pieces`)));
    const result = new Promise<Piece[] | undefined>((resolve) => {
      this.settle = resolve;
    });
    this.placing = output.file(async (file) => {
      const copied = this.isAbandoned ? 0 : await this.begin(file, input, forecast);
      const pieces = await result;
      if (!pieces) throw new Error("the output was given up");
      await complete(file, input, pieces, copied);
    });
    // A failure waits for the commit, where it would have come without a head start.
    this.placing.catch(() => {});
  }

  override pieces(_input: Bytes, pieces: Piece[]): Promise<void> {
    this.settle(pieces);
    return this.whileWriting(() => this.placing);
  }

  /** Leaves nothing of a result that never came. */
  async abandon(): Promise<void> {
    this.isAbandoned = true;
    this.settle(undefined);
    this.copier?.child.kill();
    await this.placing.catch(() => {});
  }

  /** Gives how many bytes were copied. Where dd fails, the commit does all the work, and meets the cause itself. */
  private async begin({ fd, path }: OpenFile, input: HostFile, { same, size }: Forecast): Promise<number> {
    // In memory, getting the pages is most of the cost, so even wrong bytes help. A disk would write those twice.
    const count = statfsSync(path).type === TMPFS_MAGIC ? size : same;
    const args = [`bs=${MIB / 4}`, `count=${count}`, "iflag=count_bytes"];
    this.copier = startTool(DD, args, { stdio: [input.fd, fd, "ignore"] });
    return this.copier.done.then(
      () => fstatSync(fd).size,
      () => 0,
    );
  }
}

/** Makes the pieces out of a file that holds the first `copied` bytes of the input. */
async function complete({ fd }: OpenFile, input: HostFile, pieces: Piece[], copied: number): Promise<void> {
  const [first, ...later] = pieces;
  const [start, end] = Array.isArray(first) ? first : [];
  const kept = start === 0 && end ? Math.min(end, copied) : 0;
  const rest: Piece[] = kept > 0 && end ? [[kept, end], ...later] : pieces;
  await pourIntoFile(fd, (sink) => copyPieces(input, rest, sink), kept);
  ftruncateSync(fd, lengthOf(pieces));
}
