import { isUtf8 } from "node:buffer";
import { symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Refusal } from "../../../support/errors.ts";
import { baseName, encodeName, parentOf } from "../../../support/file-names.ts";
import { withScratch } from "../../../support/scratch.ts";
import { quoted } from "../../../support/text.ts";
import { runTool, type ToolResult } from "../../../support/tools.ts";
import { unsupported } from "../../bytes/bytes.ts";
import { withHostFile } from "../../bytes/copying.ts";
import type { Range } from "../../bytes/ranges.ts";
import type { Volume } from "../common/volume.ts";
import { needsOwnFile, type Superblock } from "./superblock.ts";

/** A debugfs command and its arguments. Bytes stand for a file of the host that holds them. */
export type Request = [command: string, ...args: (string | Buffer)[]];

/** debugfs reads its script through a buffer of BUFSIZ, which musl makes 1024. */
const LONGEST_LINE = 1000;

const STALE_QUOTAS = /^(\[QUOTA WARNING\]|Update quota info for quota type \d)/;
const SUMMARY = /: (\*+ WARNING: Filesystem still has errors \*+|\d+\/\d+ files .* blocks)$/;

/** A volume that `needsOwnFile` can only be read this way, since the tools get a copy. */
export function withE2fsprogs<T>(volume: Volume, use: (tools: E2fsprogs) => Promise<T>): Promise<T> {
  const [input, offset] = needsOwnFile(volume) ? [volume, 0] : [volume.input, volume.start];
  return withHostFile(input, (file) =>
    withScratch((folder) => {
      // The tools take all after a ? in a path for options, so they get a name of ours.
      symlinkSync(file, join(folder, "image"));
      return use(new E2fsprogs(folder, volume, offset));
    }, "large"),
  );
}

export class E2fsprogs {
  private clock?: number;
  private readonly device: string;
  private hostFiles = 0;

  constructor(
    private readonly folder: string,
    private readonly volume: Volume,
    offset: number,
  ) {
    this.device = offset > 0 ? `image?offset=${offset}` : "image";
  }

  /** Sets what the tools take for the present, in seconds. */
  setClock(time: number, { inodes }: Superblock): void {
    // e2fsck takes a deletion time below the number of inodes for a link in the list of orphans.
    this.clock = Math.max(time, inodes + 1);
  }

  /** The first thing that a full check finds wrong. */
  async problem({ butQuotas = false } = {}): Promise<string | undefined> {
    const { status, stdout, stderr } = await this.run("e2fsck", ["-fn", this.device], [4, 8, 12]);
    if (status === 0) return undefined;
    const lines = `${stdout}\n${stderr}`.split("\n").map((line) => line.trim());
    const said = lines.filter((line) => line !== "" && !/^(Pass \d|e2fsck \d)/.test(line));
    const isOnlyQuotas =
      said.some((line) => STALE_QUOTAS.test(line)) &&
      said.every((line) => STALE_QUOTAS.test(line) || SUMMARY.test(line));
    return butQuotas && isOnlyQuotas ? undefined : (said[0] ?? `exit status ${status}`);
  }

  async repair(): Promise<void> {
    await this.run("e2fsck", ["-fy", "-E", "no_optimize_extents", this.device], [1]);
  }

  /** The free blocks, as sorted ranges of the file. */
  async freeRanges({ blockSize, clusterBlocks }: Superblock): Promise<Range[]> {
    const report = (await this.run("dumpe2fs", [this.device])).stdout.toString("latin1");
    const groups = report.slice(report.lastIndexOf("\nGroup 0:"));
    const offset = (block: number): number => this.volume.start + block * blockSize;
    return Array.from(groups.matchAll(/^ {2}Free blocks: (\d.*)$/gm)).flatMap(([, list = ""]) =>
      list.split(", ").map((range): Range => {
        const [first = 0, last = first] = range.split("-").map(Number);
        return [offset(first), offset(last + clusterBlocks)];
      }),
    );
  }

  async leastBlocks(): Promise<number> {
    const said = (await this.run("resize2fs", ["-fP", this.device])).stdout.toString();
    const blocks = /minimum size of the filesystem: (\d+)/.exec(said)?.[1];
    if (!blocks)
      throw new Refusal("tool-failed", `resize2fs gave no least size for ${this.volume.name}`, "leave out --shrink");
    return Number(blocks);
  }

  /** Without -f, resize2fs wants a check that would stamp the superblock; ours left no mark. */
  async resize(blocks: number): Promise<void> {
    await this.run("resize2fs", ["-f", this.device, String(blocks)]);
  }

  /** Makes the requests in order. A line that a script can't hold whole goes to a debugfs of its own as an argument. */
  async edit(requests: readonly Request[]): Promise<void> {
    let script: Buffer[] = [];
    let folder = "/";
    const flush = async (): Promise<void> => {
      if (script.length > 0) await this.debugfs("-f", this.hostFile(Buffer.concat(script)));
      script = [];
      folder = "/";
    };
    // Looking up the whole path of each of 4,000 files would take most of the time, so rm works from their folder.
    // All else works from the root, as debugfs takes the folder of "/name" to be the present one.
    const fromFolder = ([command, path]: Request, line: Buffer): Buffer[] => {
      const removed = command === "rm" ? String(path) : undefined;
      const wanted = removed ? parentOf(removed) : "/";
      const entering = folder === wanted ? [] : [this.line(["cd", wanted])];
      folder = wanted;
      return [...entering, removed ? this.line(["rm", `./${baseName(removed)}`]) : line];
    };
    for (const request of requests) {
      const line = this.line(request);
      if (line.length <= LONGEST_LINE && !line.includes("\n") && !line.includes("\r")) {
        for (const step of fromFolder(request, line)) script.push(step, Buffer.from("\n"));
      } else if (isUtf8(line)) await flush().then(() => this.debugfs("-R", line.toString()));
      else {
        const name = request.findLast((word) => typeof word === "string" && !isUtf8(encodeName(word)));
        throw unsupported(`${this.volume.name}: debugfs can't be given the name ${quoted(String(name))}`, "rename it");
      }
    }
    await flush();
  }

  /** Within quotes debugfs takes every byte as it is, and two quotes for one. */
  private line([command, ...args]: Request): Buffer {
    const words = args.map((arg) => (typeof arg === "string" ? arg : this.hostFile(arg)));
    if (words.some((word) => word.includes("\0"))) {
      throw unsupported(`${this.volume.name}: a name in ${quoted(words.join(" "))} has a NUL byte`, "rename it");
    }
    return encodeName([command, ...words.map((word) => `"${word.replaceAll('"', '""')}"`)].join(" "));
  }

  private hostFile(bytes: Buffer): string {
    const name = `file${this.hostFiles++}`;
    writeFileSync(join(this.folder, name), bytes);
    return name;
  }

  /** debugfs exits 0 whatever fails, so anything that it says besides its version is a failure. */
  private async debugfs(...args: string[]): Promise<void> {
    const { stderr } = await this.run("debugfs", ["-w", ...args, this.device]);
    const complaint = stderr.replace(/^debugfs \d.*\n/, "").trim();
    if (complaint === "") return;
    throw /Could not allocate (block|inode)/.test(complaint)
      ? new Refusal(
          "no-space",
          `${this.volume.name} has no room for the new files`,
          this.volume.partition === undefined
            ? "enlarge it with resize2fs and run again"
            : "enlarge the file, the partition and its filesystem, or start from a disk that was shrunk less",
        )
      : new Refusal(
          "tool-failed",
          `debugfs could not change ${this.volume.name} (${complaint.split("\n")[0]})`,
          "check the free space, or mount it and prune the folder",
        );
  }

  private run(command: string, args: string[], accept?: number[]): Promise<ToolResult> {
    const clock = this.clock === undefined ? undefined : String(this.clock);
    // Without the last, the tools zero blocks that are in use by punching holes.
    const env = { E2FSPROGS_FAKE_TIME: clock, E2FSCK_TIME: clock, E2FSCK_CONFIG: "/dev/null", UNIX_IO_NOZEROOUT: "1" };
    return runTool({ command, package: "e2fsprogs" }, args, { cwd: this.folder, env, accept });
  }
}
