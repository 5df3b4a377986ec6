import { parseFstab } from "../../syntax/fstab.ts";
import { Image } from "../image.ts";
import type { Input } from "../input.ts";
import type { Format, FormatOptions, Storage, Traits } from "../storage.ts";
import { verityDataBytes, verityRefusal } from "../verity.ts";
import type { Filesystem, Volume } from "../volume.ts";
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
  const boot = others.length > 0 ? separateBoot(new Image(storage, input.name, DISK)) : undefined;
  if (boot) {
    options.warn(
      "unread-partition",
      `${input.name}: ${boot} is not on the root partition (${volume.partition}), and no other is read, so any kernel ` +
        "command line, kernel configuration, device tree and initramfs there was skipped; " +
        "give --keep for the modules that the command line names, and --dtb for a device tree",
    );
  }
  return storage;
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

function separateBoot(image: Image): string | undefined {
  const mounted = parseFstab(image.readText("/etc/fstab") ?? "")
    .map(({ target }) => target.replace(/\/+$/, ""))
    .find((point) => point === "/boot" || point === "/boot/firmware");
  const hasFiles = image.list("/boot").some((name) => image.lstat(`/boot/${name}`)?.type === "file");
  return mounted ?? (hasFiles ? undefined : "/boot");
}
