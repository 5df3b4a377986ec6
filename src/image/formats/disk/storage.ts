import type { Input } from "../../bytes/bytes.ts";
import type { Feature, FormatOptions, Storage } from "../../tree/storage.ts";
import { foreignFormat } from "../common/foreign.ts";
import { verityDataBytes, verityRefusal } from "../common/verity.ts";
import { type Edit, type Filesystem, type Volume, writeEdited } from "../common/volume.ts";
import { fat } from "../fat/storage.ts";
import { Disk } from "./disk.ts";
import { type Partition, readPartitions } from "./partitions.ts";
import { strandedRecords } from "./records.ts";
import { discovered } from "./roles.ts";
import { assemble } from "./root.ts";

export async function openDisk(
  input: Input,
  filesystems: readonly Filesystem[],
  options: FormatOptions,
): Promise<Storage> {
  const { output, warn } = options;
  // FAT comes last: another filesystem may have been made over it and left its boot sector.
  const partitions = await readPartitions(input, [...filesystems, fat]);
  const disk = new Disk(input.name, partitions, warn);
  try {
    const { whole, warnings, notes } = await assemble(disk, options);
    const { root } = whole;
    if (whole.mounts.length > 0) whole.adopt(strandedRecords(whole));
    const others = partitions.filter((partition) => partition !== root.partition);
    for (const message of warnings) warn("unread-partition", message);
    for (const { volume } of others.filter(({ isCut }) => isCut))
      warn("cut-image", `${volume.name} reaches past the file's end; if the download was cut, fetch it again`);
    const shrink =
      options.shrink === undefined
        ? undefined
        : await (await import("./shrink.ts")).DiskShrink.of(input, partitions, options.shrink, warn);
    return {
      raw: root.storage.raw,
      mounts: whole.mounts,
      features: [...(root.storage.features ?? []), ...others.flatMap(featuresOf), ...discoveredContents(others)],
      notes,
      entry: (path) => whole.entry(path),
      spelled: (path) => whole.spelled(path),
      children: (path) => whole.children(path),
      content: (path) => whole.content(path),
      extents: (path) => whole.extents(path),
      commit: async (changes) => {
        const edits: Edit[] = [];
        for (const [{ partition, storage }, share] of whole.split(changes)) {
          refuseHashPartition(partition.volume, partitions);
          edits.push(...(await storage.edits(share)));
        }
        if (shrink) edits.push(await shrink.edit(whole, changes, notes));
        await writeEdited(root.partition.volume, edits, output);
      },
      close: () => disk.close(),
    };
  } catch (error) {
    disk.close();
    throw error;
  }
}

function featuresOf({ volume, filesystem }: Partition): Feature[] {
  return (filesystem?.features?.(volume) ?? []).map((name) => ({ name, partition: volume.partition }));
}

/** What systemd mounts with no line in fstab, whether or not we can read it. */
function discoveredContents(partitions: readonly Partition[]): Feature[] {
  return (["esp", "xbootldr", "usr", "var", "data"] as const)
    .flatMap((role) => discovered(partitions, role))
    .flatMap(({ volume, filesystem }) => {
      const name = filesystem === fat ? "vfat" : (filesystem?.name ?? foreignFormat(volume)?.type);
      return name ? [{ name, partition: volume.partition, isDiscovered: true }] : [];
    });
}

/** A hash partition doesn't say which data it covers, so one that could be the changed partition's counts as that. */
function refuseHashPartition(changed: Volume, partitions: readonly Partition[]): void {
  for (const { volume } of partitions) {
    const covered = verityDataBytes(volume);
    if (covered === undefined || covered > changed.size) continue;
    const fitsAnother = partitions.some((other) => other.volume !== volume && other.volume.size === covered);
    if (covered === changed.size || !fitsAnother)
      throw verityRefusal(changed.name, `partition ${volume.partition} is a hash tree`);
  }
}
