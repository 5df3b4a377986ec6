import type { Bytes } from "../../bytes/bytes.ts";
import type { Output } from "../../bytes/output.ts";
import type { Changes, Feature, FormatOptions, Storage } from "../../tree/storage.ts";
import { foreignFormat } from "../common/foreign.ts";
import { refuseVerity } from "../common/signed.ts";
import { type Edit, type Filesystem, writeEdited } from "../common/volume.ts";
import { fat } from "../fat/storage.ts";
import { Disk } from "./disk.ts";
import { strandedRecords } from "./mounted-tree.ts";
import { type Partition, readPartitions } from "./partitions.ts";
import { discovered } from "./roles.ts";
import { assemble } from "./root.ts";
import { isHashTree } from "./verity.ts";

export async function openDisk(
  input: Bytes,
  filesystems: readonly Filesystem[],
  options: FormatOptions,
): Promise<Storage> {
  const { workspace, warn } = options;
  // FAT comes last: another filesystem may have been made over it and left its boot sector.
  const partitions = await readPartitions(input, [...filesystems, fat]);
  const disk = new Disk(input.name, partitions, { workspace, warn });
  const { tree, warnings, notes } = await assemble(disk, options);
  const { root } = tree;
  // Any change reaches one of these two, so it is refused before the work. The others are asked when they change.
  for (const { point, partition, verity } of [{ ...root.storage.raw, point: "/" }, ...tree.mounts])
    if (options.write && (point === "/" || point === "/usr"))
      refuseVerity(`partition ${partition} of ${input.name}`, verity);
  if (tree.mounts.length > 0) tree.adopt(strandedRecords(tree));
  const others = partitions.filter((partition) => partition !== root.partition);
  for (const message of warnings) warn("unread-partition", message);
  for (const { volume } of others.filter(({ isCut }) => isCut))
    warn("cut-image", `${volume.name} reaches past the file's end; if the download was cut, fetch it again`);
  const shrink =
    options.shrink === undefined
      ? undefined
      : await (await import("./shrink.ts")).DiskShrink.of(input, partitions, options.shrink, warn);
  // A hash tree may be that of a partition that doesn't show.
  const hashTrees = [root.storage.raw, ...tree.mounts].some(({ verity }) => verity) ? [] : others.filter(isHashTree);
  return Object.assign(tree, {
    raw: root.storage.raw,
    time: root.storage.time,
    features: [
      ...(root.storage.features ?? []),
      ...others.flatMap(featuresOf),
      ...discoveredContents(others),
      ...hashTrees.map(({ volume }) => ({ name: "dm-verity", partition: volume.partition })),
    ],
    notes,
    commit: async (changes: Changes, output?: Output) => {
      const edits: Edit[] = [];
      const shares = [...tree.split(changes)];
      for (const [{ partition, storage }, share] of shares) {
        refuseVerity(partition.volume.name, storage.raw.verity);
        edits.push(...(await storage.edits(share)));
      }
      if (shrink) edits.push(await shrink.edit(tree, changes, notes));
      await writeEdited(root.partition.volume, edits, output);
      notes.push(...shares.flatMap(([{ storage }]) => storage.notes ?? []));
    },
  });
}

function featuresOf({ volume, filesystem }: Partition): Feature[] {
  return (filesystem?.features?.(volume) ?? []).map((name) => ({
    name,
    partition: volume.partition,
  }));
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
