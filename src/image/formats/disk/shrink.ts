import { ftruncateSync } from "node:fs";
import { MODULE_ROOTS } from "../../../support/module-roots.ts";
import { megabytes, shellWord } from "../../../support/text.ts";
import type { Warn } from "../../../support/warnings.ts";
import { type Bytes, type OpenFile, unsupported } from "../../bytes/bytes.ts";
import { holdsData, writeAt } from "../../bytes/copying.ts";
import { alignUp, isZero, type Range, subtract } from "../../bytes/ranges.ts";
import type { Changes, ShrunkPartition } from "../../tree/storage.ts";
import { foreignFormat } from "../common/foreign.ts";
import { type Edit, Volume } from "../common/volume.ts";
import { shrinkPartition } from "../ext/resize.ts";
import { lastFixedFile, type Margin, notShrunkWarning, parseMargin, shrinkNote, shrunkOf } from "../ext/shrink.ts";
import { refuseUncleanExt } from "../ext/storage.ts";
import { bytesOf, isExt, RO_COMPAT, readSuperblock } from "../ext/superblock.ts";
import { ExtTree } from "../ext/tree.ts";
import type { MountedTree } from "./mounted-tree.ts";
import { isSwap, type Partition, sectorSizeOf } from "./partitions.ts";
import { Table } from "./table.ts";
import { verityOf } from "./verity.ts";

/** `--shrink` on a disk: its last partition's filesystem, that partition, and the file. */
export class DiskShrink {
  private readonly last: Partition;
  private readonly sectorSize: number;
  private readonly table: Table;
  private readonly margin: Margin;
  private readonly obstacle: string | undefined;

  private constructor(
    private readonly input: Bytes,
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
  static async of(input: Bytes, partitions: readonly Partition[], margin: string, warn: Warn): Promise<DiskShrink> {
    const shrink = new DiskShrink(input, partitions, margin, warn);
    await shrink.refuseLoss();
    return shrink;
  }

  /** The last edit of a disk, which adds a sentence to `notes` for each thing that it does. */
  async edit(tree: MountedTree, changes: Changes, notes: string[]): Promise<Edit> {
    const { last } = this;
    // A filesystem that changes is checked for that.
    const isChecked = [...tree.split(changes).keys()].some(({ partition }) => partition === last);
    if (this.obstacle === undefined && !isChecked) await refuseUncleanExt(last.volume);
    const apply = async (target: OpenFile): Promise<void> => {
      notes.push(...(await this.cutDown(target, tree, changes)));
    };
    return { skipped: [], apply };
  }

  private async refuseLoss(): Promise<void> {
    const { input } = this;
    const { volume } = this.last;
    const end = volume.start + volume.size;
    if (this.obstacle === undefined) {
      const superblock = readSuperblock(volume);
      // mke2fs leaves out what is too little for a block, and on a used card that holds anything.
      const blocksEnd = end - (volume.size % superblock.blockSize);
      const where = `after the filesystem of partition ${volume.partition}`;
      await refuseDataIn(input, [volume.start + bytesOf(superblock), blocksEnd], [], where);
    }
    await refuseDataIn(input, [end, input.size], this.table.backups(), "after its last partition");
  }

  private async cutDown(target: OpenFile, tree: MountedTree, { onShrunk }: Changes): Promise<string[]> {
    const { input, obstacle, sectorSize, warn } = this;
    const { volume } = this.last;
    const fixed = obstacle === undefined ? lastFixedFile(new ExtTree(volume)) : undefined;
    const after =
      obstacle === undefined ? await shrinkPartition(volume.within(target), target, this.margin, fixed) : undefined;
    const kept = after ? bytesOf(after) : volume.size;
    const length = alignUp(kept, sectorSize);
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
    for (const [at, bytes] of patches) writeAt(target.fd, bytes, at);
    const disk = `shrank the disk from ${megabytes(input.size)} to ${megabytes(size)}`;
    if (!after || length >= volume.size) return [disk];
    const partition = this.shrunk(tree.pointOf({ partition: this.last }));
    const advice = (await onShrunk?.({ ...shrunkOf(volume.name, after), partition })) ?? [];
    await this.warnOfTwin();
    return [shrinkNote(volume.size, after, this.margin, `partition ${volume.partition}`), disk, ...advice];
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

const SECTOR = 512;

/** The partition that ends last, which need not have the highest number. */
function lastPartition(partitions: readonly Partition[]): Partition {
  const endOf = ({ volume }: Partition): number => volume.start + volume.size;
  const last = partitions.reduce((a, b) => (endOf(b) > endOf(a) ? b : a));
  const other = partitions.find((each) => each !== last && endOf(each) > last.volume.start);
  if (!other) return last;
  throw unsupported(
    `${last.volume.name} overlaps partition ${other.volume.partition}, so --shrink can't cut it down`,
    "mend the table with fdisk, or leave out --shrink",
  );
}

/** Why a partition must keep its size, as the end of a sentence about it; undefined if it need not. */
function whyUnshrinkable(last: Partition, all: readonly Partition[]): string | undefined {
  const { volume, filesystem } = last;
  if (!isExt(volume) || !filesystem?.canShrink) {
    const content = isSwap(volume)
      ? "swap space"
      : (foreignFormat(volume)?.what ?? filesystem?.name ?? "unknown content");
    return `holds ${content}, and only ext2, ext3 and ext4 can be shrunk`;
  }
  const { blocks, blockSize, roCompat } = readSuperblock(volume);
  if (roCompat & (RO_COMPAT.shared | RO_COMPAT.readOnly)) return "was made to be read only";
  const verity = verityOf(last, blocks * blockSize, all);
  return verity && `is protected by dm-verity (${verity.sign})`;
}

/** Refuses to cut off anything but zeros, erased flash and the `expected` ranges. */
async function refuseDataIn(input: Bytes, range: Range, expected: readonly Range[], where: string): Promise<void> {
  if (range[0] >= range[1]) return;
  const holes = await input.holes();
  const used: Range[] = [];
  for (const part of subtract([range], expected))
    if (await holdsData(input, subtract([part], holes), isBlank)) used.push(part);
  if (used.length === 0) return;
  const clear = (path: string): string =>
    used.map(([start, end]) => `fallocate -p -o ${start} -l ${end - start} ${shellWord(path)}`).join(" && ");
  throw unsupported(
    `${input.name} has data ${where}, which --shrink would lose`,
    input.hint((path) => `if that is only left over from earlier use, clear it with ${clear(path)}`),
  );
}

function isBlank(bytes: Buffer): boolean {
  if (isZero(bytes)) return true;
  const erased = Buffer.alloc(SECTOR, 0xff);
  for (let at = 0; at < bytes.length; at += SECTOR) {
    const sector = bytes.subarray(at, at + SECTOR);
    if (!isZero(sector) && !sector.equals(erased.subarray(0, sector.length))) return false;
  }
  return true;
}
