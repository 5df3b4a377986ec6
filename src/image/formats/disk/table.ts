import { MIB } from "../../../support/limits.ts";
import { unsupported } from "../../bytes/bytes.ts";
import { alignUp, type Range } from "../../bytes/ranges.ts";
import type { Volume } from "../common/volume.ts";
import { backupRanges, Gpt, type Patch } from "./table-gpt.ts";
import { type MbrEntry, mbrEntries, movedEntry, PROTECTIVE } from "./table-mbr.ts";

/** A partition table, to be cut down at its last partition. No tool edits one in a file and leaves all else as it is. */
export class Table {
  readonly gpt: Gpt | undefined;
  private readonly entries: MbrEntry[];

  constructor(
    private readonly disk: Volume,
    private readonly sectorSize: number,
    private readonly last: Volume,
  ) {
    this.entries = mbrEntries(disk, sectorSize);
    this.gpt = this.entries.some(({ type }) => type === PROTECTIVE) ? new Gpt(disk, sectorSize) : undefined;
    const start = last.start / sectorSize;
    const beyond = this.entries.find(
      (entry) => entry.type !== PROTECTIVE && (entry.start > start || (!this.endsWithLast(entry) && entry.end > start)),
    );
    // An extended partition may reach further than the last one, but none of its tables can be cut off.
    if (beyond) {
      const what = beyond.isContainer ? "an empty extended or logical partition" : "another entry";
      throw unsupported(
        `the MBR of ${disk.name} has ${what} at sector ${beyond.start}, which --shrink would cut into`,
        "delete it with fdisk, or leave out --shrink",
      );
    }
  }

  /** Whether the last partition lies in an extended one. */
  get isLogical(): boolean {
    return this.entries.some((entry) => entry.isContainer && this.endsWithLast(entry));
  }

  /** The backups of a GPT, which a disk that was enlarged or partitioned anew may have in two places. */
  backups(): Range[] {
    const { disk, sectorSize, gpt } = this;
    return [gpt?.backupAt ?? 0, disk.size - sectorSize].flatMap((at) => backupRanges(disk, at, sectorSize));
  }

  /** The size of a disk whose last partition ends at the byte `end`, and the changes to its table. */
  cutAt(end: number): { size: number; patches: Patch[] } {
    const { gpt, sectorSize, entries } = this;
    const least = end + (gpt?.backupBytes ?? 0);
    const rounded = alignUp(least, MIB);
    const size = gpt && rounded <= this.disk.size ? rounded : least;
    const [endSector, sectors] = [end / sectorSize, size / sectorSize];
    const patches = entries.flatMap((entry): Patch[] => {
      if (entry.type !== PROTECTIVE)
        return this.endsWithLast(entry) ? [[entry.at, movedEntry(entry, entries, endSector)]] : [];
      // In a hybrid MBR, the entries that protect the GPT lie around those that mirror its partitions.
      if (entry.start * sectorSize > this.last.start)
        return [[entry.at, movedEntry(entry, entries, sectors, endSector)]];
      const coversEnd = entries.length === 1 || entry.end * sectorSize > this.last.start;
      return coversEnd ? [[entry.at, movedEntry(entry, entries, sectors)]] : [];
    });
    return { size, patches: [...patches, ...(gpt?.resized(this.last.partition ?? 0, end, size) ?? [])] };
  }

  /** Whether the entry is the last partition's own, or holds it. */
  private endsWithLast({ start, end, isContainer }: MbrEntry): boolean {
    const own = this.last.start / this.sectorSize;
    return isContainer ? start < own && end > own : start === own;
  }
}
