import { Refusal } from "../../../support/errors.ts";
import { MIB } from "../../../support/limits.ts";
import { withProgress } from "../../../support/progress.ts";
import { HostFile, type OpenFile } from "../../bytes/bytes.ts";
import { type Output, pourIntoFile } from "../../bytes/output.ts";
import { type Changes, type FormatOptions, isEmpty, type RawFile } from "../../tree/storage.ts";
import { refuseTail, repacked } from "../common/repacked.ts";
import { type Edit, unmade, type Volume, type VolumeStorage } from "../common/volume.ts";
import { ErofsTree } from "./tree.ts";

export class ErofsStorage extends ErofsTree implements VolumeStorage {
  readonly raw: RawFile;
  readonly time: number;
  readonly notes: string[] = [];

  constructor(
    override readonly volume: Volume,
    private readonly options: FormatOptions,
  ) {
    super(volume);
    const { usedBytes, time } = this.inodes.superblock;
    this.time = time;
    // A rewrite makes the indexes of compressed files larger.
    const isFull = volume.partition !== undefined && volume.size < 1.01 * usedBytes + MIB;
    this.raw = { partition: volume.partition, filesystem: "erofs", isFull };
  }

  checkChangeable(): Promise<void> {
    return refuseTail(this.volume, "erofs", this.inodes.superblock.usedBytes);
  }

  async commit(changes: Changes, output?: Output): Promise<void> {
    await output?.file((target) => (isEmpty(changes) ? this.volume.copyFile(target) : this.pack(changes, target)));
  }

  async edits(changes: Changes): Promise<Edit[]> {
    if (isEmpty(changes)) return [];
    if (!this.options.write) await this.checkChangeable();
    return [repacked(this.volume, "erofs", (target) => this.pack(changes, target))];
  }

  private async pack(changes: Changes, target: OpenFile): Promise<void> {
    const { name } = this.volume;
    const rewrite = new (await import("./rewrite.ts")).Rewrite(this, changes, this.options);
    await withProgress(`packing ${name}`, async () => {
      const encoder = await rewrite.encoder();
      await pourIntoFile(target.fd, (sink) => encoder.write(sink), 0);
    });
    this.notes.push(...rewrite.notes);
    const problem = unmade(new ErofsTree(new HostFile(name, target)), changes, [
      "type",
      "mode",
      "uid",
      "gid",
      "target",
    ]);
    if (problem === undefined) return;
    throw new Refusal(
      "tool-failed",
      `${name} was not rewritten correctly (${problem}), so nothing was written`,
      "prune the root folder before mkfs.erofs packs it",
    );
  }
}
