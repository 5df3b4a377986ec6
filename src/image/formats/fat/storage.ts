import { Refusal } from "../../../support/errors.ts";
import { baseName } from "../../../support/file-names.ts";
import { withProgress } from "../../../support/progress.ts";
import { quoted } from "../../../support/text.ts";
import type { Range } from "../../bytes/ranges.ts";
import { type Changes, isEmpty, type RawFile, type Write } from "../../tree/storage.ts";
import type { Edit, Filesystem, Volume, VolumeStorage } from "../common/volume.ts";
import { bootSectorNames, isFat } from "./layout.ts";
import { rewriteFat } from "./rewrite.ts";
import { FatTree } from "./tree.ts";

const LEAST_FAT32_CLUSTERS = 65525;

/** FAT12, FAT16 or FAT32, as a partition of a disk. With no links or modes, it is never the root. */
export const fat: Filesystem = {
  name: "FAT",
  recognises: isFat,
  label: labelOf,
  uuid: (volume) => bootSectorNames(volume).uuid,
  hasEntriesIn: async (volume, folders) => {
    const tree = new FatTree(volume);
    return folders.some((folder) => tree.children(folder).length > 0);
  },
  open: async (volume) => new FatStorage(volume),
};

function labelOf(volume: Volume): string {
  const copy = bootSectorNames(volume).label.replace(/^NO NAME$|\0.*/s, "");
  try {
    return new FatTree(volume).label ?? copy;
  } catch (error) {
    if (error instanceof Refusal) return copy;
    throw error;
  }
}

class FatStorage extends FatTree implements VolumeStorage {
  readonly raw: RawFile;

  constructor(volume: Volume) {
    super(volume);
    this.raw = { partition: volume.partition, filesystem: "vfat" };
  }

  async edits(wanted: Changes): Promise<Edit[]> {
    const { name, start } = this.volume;
    const changes = { ...wanted, writes: wanted.writes.filter((write) => !this.hasAlready(write)) };
    if (isEmpty(changes)) return [];
    const { bits, clusters } = this.table.geometry;
    if (bits === 32 && clusters < LEAST_FAT32_CLUSTERS) {
      throw new Refusal(
        "unsupported-image",
        `${name} is a FAT32 of only ${clusters} clusters, which mtools would take for FAT16 and damage`,
        "make it again as FAT16 or with smaller clusters, or mount the disk's partitions and prune that folder",
      );
    }
    for (const write of changes.writes) this.refuseUnfit(write);
    const skipped: Range[] = [[start, start + this.table.geometry.bytes]];
    return [{ skipped, apply: (target) => withProgress(`changing ${name}`, () => rewriteFat(this, changes, target)) }];
  }

  /** A new mode alone is no change here. */
  private hasAlready({ path, entry, data }: Write): boolean {
    const stored = this.entry(path);
    return (
      entry.type === "file" && stored?.type === "file" && stored.size === data.length && this.content(path).equals(data)
    );
  }

  private refuseUnfit({ path, entry }: Write): void {
    const isLink = entry.type === "link";
    if (!isLink && !/[\p{Cc}\p{Cs}"*:<>?\\|]|[. ]$/u.test(baseName(path))) return;
    throw new Refusal(
      "unsupported-image",
      `${this.volume.name} is FAT, which can't hold the ${isLink ? "symbolic link" : "name"} ${quoted(path)}`,
      "put that folder on an ext partition",
    );
  }
}
