import { ftruncateSync, writeSync } from "node:fs";
import { MODULE_ROOTS } from "../../../support/module-roots.ts";
import { megabytes } from "../../../support/text.ts";
import type { Warn } from "../../../support/warnings.ts";
import { Input } from "../../bytes/bytes.ts";
import type { Target } from "../../bytes/output.ts";
import type { Changes, ShrunkPartition } from "../../tree/storage.ts";
import { refuseAppendedVerity } from "../common/verity.ts";
import { type Edit, Volume } from "../common/volume.ts";
import { type FixedFile, lastFixedFile } from "../ext/fixed-files.ts";
import { type Margin, notShrunkWarning, parseMargin, shrinkNote, shrunkOf } from "../ext/shrink.ts";
import { shrinkPartition } from "../ext/shrink-partition.ts";
import { refuseUncleanExt } from "../ext/storage.ts";
import { readSuperblock, type Superblock } from "../ext/superblock.ts";
import { ExtTree } from "../ext/tree.ts";
import type { MountedTree } from "./mounted-tree.ts";
import { type Partition, sectorSizeOf } from "./partitions.ts";
import { lastPartition, refuseDataIn, whyUnshrinkable } from "./shrink-checks.ts";
import { Table } from "./table.ts";

const bytesOf = ({ blocks, blockSize }: Superblock): number => blocks * blockSize;

/** `--shrink` on a disk: its last partition's filesystem, that partition, and the file. */
export class DiskShrink {
  private readonly last: Partition;
  private readonly sectorSize: number;
  private readonly table: Table;
  private readonly margin: Margin;
  private readonly obstacle: string | undefined;

  private constructor(
    private readonly input: Input,
    private readonly partitions: readonly Partition[],
    margin: string,
    private readonly warn: Warn,
  ) {
    const disk = new Volume(input);
    this.margin = parseMargin(margin);
    this.last = lastPartition(partitions);
    this.sectorSize = sectorSizeOf(disk);
    this.table = new Table(disk, this.sectorSize, this.last.volume);
    this.obstacle = whyUnshrinkable(this.last, partitions);
  }

  /** Refuses a disk that would lose something, before any work is done. */
  static async of(input: Input, partitions: readonly Partition[], margin: string, warn: Warn): Promise<DiskShrink> {
    const shrink = new DiskShrink(input, partitions, margin, warn);
    await shrink.refuseLoss();
    return shrink;
  }

  /** The last edit of a disk, which adds a sentence to `notes` for each thing that it does. */
  async edit(whole: MountedTree, changes: Changes, notes: string[]): Promise<Edit> {
    const { last } = this;
    // A filesystem that changes is checked for that.
    const isChecked = [...whole.split(changes).keys()].some(({ partition }) => partition === last);
    if (this.obstacle === undefined && !isChecked) await refuseUncleanExt(last.volume);
    const apply = async (target: Target): Promise<void> => {
      notes.push(...(await this.cutDown(target, whole, changes)));
    };
    return { skipped: [], apply };
  }

  private async refuseLoss(): Promise<void> {
    const { input } = this;
    const { volume } = this.last;
    const end = volume.start + volume.size;
    if (this.obstacle === undefined) {
      const superblock = readSuperblock(volume);
      refuseAppendedVerity(volume, bytesOf(superblock));
      // mke2fs leaves out what is too little for a block, and on a used card that holds anything.
      const blocksEnd = end - (volume.size % superblock.blockSize);
      const where = `after the filesystem of partition ${volume.partition}`;
      await refuseDataIn(input, [volume.start + bytesOf(superblock), blocksEnd], [], where);
    }
    await refuseDataIn(input, [end, input.size], this.table.backups(), "after its last partition");
  }

  private async cutDown(target: Target, whole: MountedTree, { onShrunk }: Changes): Promise<string[]> {
    const { input, obstacle, sectorSize, warn } = this;
    const { volume } = this.last;
    const fixed = obstacle === undefined ? lastFixedFile(new ExtTree(volume)) : undefined;
    const after = obstacle === undefined ? await this.shrinkFilesystem(target, fixed) : undefined;
    const kept = after ? bytesOf(after) : volume.size;
    const length = Math.ceil(kept / sectorSize) * sectorSize;
    const { size, patches } = this.table.cutAt(volume.start + length);
    const isCut = size < input.size || (after !== undefined && kept < bytesOf(readSuperblock(volume)));
    if (obstacle !== undefined) {
      const way = "to shrink the disk further, put an ext partition last";
      warn("not-shrunk", `--shrink: ${volume.name} is the last and keeps its size, as it ${obstacle}; ${way}`);
    }
    const limit = after && notShrunkWarning(volume.name, after, isCut, fixed);
    if (limit) warn("not-shrunk", limit);
    if (!isCut) return [];

    // The rest is written as zeros and is no hole, so that no old table or signature stays there on a card.
    ftruncateSync(target.fd, volume.start + kept);
    patches.unshift([volume.start + kept, Buffer.alloc(size - volume.start - kept)]);
    for (const [at, bytes] of patches) {
      for (let done = 0; done < bytes.length; )
        done += writeSync(target.fd, bytes, done, bytes.length - done, at + done);
    }
    const disk = `shrank the disk from ${megabytes(input.size)} to ${megabytes(size)}`;
    if (!after || length >= volume.size) return [disk];
    const partition = this.shrunk(whole.pointOf({ partition: this.last }));
    const advice = (await onShrunk?.({ ...shrunkOf(volume.name, after), partition })) ?? [];
    await this.warnOfTwin();
    return [shrinkNote(volume.size, after, this.margin, `partition ${volume.partition}`), disk, ...advice];
  }

  private async shrinkFilesystem(target: Target, fixed?: FixedFile): Promise<Superblock> {
    const { start, size, partition } = this.last.volume;
    const copy = Input.ofFile(this.input.name, target.path);
    try {
      return await shrinkPartition(new Volume(copy, start, size, partition), target, this.margin, fixed);
    } finally {
      copy.close();
    }
  }

  private shrunk(point: string | undefined): ShrunkPartition {
    const { type, volume } = this.last;
    const number = volume.partition ?? 0;
    const earlier = this.partitions.filter(
      (each) => each.type === type && (each.volume.partition ?? 0) < number,
    ).length;
    const gpt = this.table.gpt && { type, earlier, attributes: this.table.gpt.attributes(number) };
    return { number, point, isLogical: this.table.isLogical, gpt };
  }

  /** An updater writes one image to either slot of an A/B disk, so both need their size. */
  private async warnOfTwin(): Promise<void> {
    const isRoot = async ({ volume, filesystem }: Partition): Promise<boolean> =>
      (await filesystem?.hasEntriesIn(volume, MODULE_ROOTS).catch(() => false)) ?? false;
    const { last } = this;
    for (const other of this.partitions) {
      if (other === last || other.volume.size !== last.volume.size || !(await isRoot(other)) || !(await isRoot(last)))
        continue;
      this.warn(
        "uneven-slots",
        `--shrink made ${last.volume.name} smaller than the other root in partition ${other.volume.partition}, ` +
          "so an A/B update may not fit it; enlarge it on the device, or leave out --shrink",
      );
    }
  }
}
