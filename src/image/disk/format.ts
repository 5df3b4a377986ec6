import { Image } from "../image.ts";
import type { Input } from "../input.ts";
import type { Feature, Format, FormatOptions, Storage, Traits } from "../storage.ts";
import { verityDataBytes, verityRefusal } from "../verity.ts";
import type { Filesystem, Volume } from "../volume.ts";
import { isWholeRoot, warnOfOtherPartitions } from "./mounts.ts";
import { isDisk, type Partition, readPartitions } from "./partitions.ts";
import { foundRoot, namedRoot } from "./root.ts";

const DISK: Traits = { name: "disk", endings: [".img", ".raw", ".wic"], hasPartitions: true };

/** A GPT or MBR disk, read and changed as its root partition. The filesystem copies all that lies around it. */
export function diskFormat(filesystems: readonly Filesystem[]): Format {
  return { ...DISK, recognises: isDisk, open: (input, options) => openDisk(input, filesystems, options) };
}

async function openDisk(input: Input, filesystems: readonly Filesystem[], options: FormatOptions): Promise<Storage> {
  const partitions = await readPartitions(input, filesystems);
  const { volume, filesystem } =
    options.partition === undefined
      ? await foundRoot(input.name, partitions)
      : namedRoot(input.name, partitions, options.partition);
  const others = partitions.filter((partition) => partition.volume !== volume);
  if (options.output) refuseHashPartition(volume, others);
  const storage = await filesystem.open(volume, options);
  try {
    const image = new Image(storage, input.name, DISK);
    const isWhole = await isWholeRoot(image, volume, others, options);
    if (isWhole && others.length > 0) warnOfOtherPartitions(image, volume, others, options.warn);
  } catch (error) {
    storage.close?.();
    throw error;
  }
  for (const { volume: cut } of others.filter(({ isCut }) => isCut))
    options.warn("cut-image", `${cut.name} reaches past the file's end; if the download was cut, fetch it again`);
  storage.features = [...(storage.features ?? []), ...others.flatMap(featuresOf)];
  return storage;
}

function featuresOf({ volume, filesystem }: Partition): Feature[] {
  return (filesystem?.features?.(volume) ?? []).map((name) => ({ name, partition: volume.partition }));
}

/** A hash partition doesn't say which data it covers, so one that could be the root's counts as the root's. */
function refuseHashPartition(root: Volume, others: readonly Partition[]): void {
  for (const { volume } of others) {
    const covered = verityDataBytes(volume);
    if (covered === undefined || covered > root.size) continue;
    const fitsAnother = others.some((other) => other.volume !== volume && other.volume.size === covered);
    if (covered === root.size || !fitsAnother)
      throw verityRefusal(root.name, `partition ${volume.partition} is a hash tree`);
  }
}
