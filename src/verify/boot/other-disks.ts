import { withWorkspace } from "../../image/bytes/workspace.ts";
import { foreignFormat } from "../../image/formats/common/foreign.ts";
import { isLookedUp, partitionsNamed } from "../../image/formats/disk/devices.ts";
import { type Partition, readPartitions } from "../../image/formats/disk/partitions.ts";
import { erofs } from "../../image/formats/erofs/filesystem.ts";
import { ext } from "../../image/formats/ext/storage.ts";
import { fat } from "../../image/formats/fat/storage.ts";
import { squashfs } from "../../image/formats/squashfs/storage.ts";

/** btrfs has its superblock furthest in, at 64 KiB. */
const SUPERBLOCKS_BYTES = 68 * 1024;
const RAID_TYPE = /^(0xfd$|a19d880f-)/i;
const CONTENT_TAG = /^(?:(UUID|LABEL)=|\/dev\/disk\/by-(uuid|label)\/)["']?([^"']+)/;

/** Whether a device of fstab is none of a disk's. `diskNames` are what the machine calls that disk, where it is known. */
export type IsElsewhere = (source: string, diskNames: readonly string[]) => boolean;

/** For the raw disk image in `file`. A device that it may have counts as there. */
export function otherDisksOf(file: string): Promise<IsElsewhere> {
  return withWorkspace(async (workspace) => {
    const partitions = await readPartitions(workspace.open(file, file), [squashfs, ext, erofs, fat]);
    const unread = partitions.filter(({ filesystem }) => !filesystem);
    const superblocks = unread.map(({ volume }) => volume.read(0, SUPERBLOCKS_BYTES));
    const hasVolumes = unread.some(holdsVolumes);
    // The partitions are asked later, when their file is closed.
    const known = partitions.map((partition): Partition => {
      const { filesystem, volume } = partition;
      const [uuid, label] = [filesystem?.uuid?.(volume), filesystem?.label?.(volume)];
      return {
        ...partition,
        filesystem: filesystem && { ...filesystem, uuid: () => uuid ?? "", label: () => label ?? "" },
      };
    });
    return (source, diskNames) => {
      if (partitionsNamed(source, known, diskNames).length > 0) return false;
      const spellings = storedSpellings(source);
      if (spellings.length === 0 && isLookedUp(source)) return true;
      return !hasVolumes && !superblocks.some((bytes) => spellings.some((each) => bytes.includes(each)));
    };
  });
}

function holdsVolumes({ volume, type }: Partition): boolean {
  return RAID_TYPE.test(type) || (foreignFormat(volume)?.what.includes("LVM") ?? false);
}

/** How swap and the filesystems that we can't read would store a UUID or a label: in either byte order, or encoding. */
function storedSpellings(source: string): Buffer[] {
  const [, tag, folder, value] = CONTENT_TAG.exec(source) ?? [];
  if (value === undefined) return [];
  if ((tag ?? folder)?.toUpperCase() === "LABEL") return [Buffer.from(value), Buffer.from(value, "utf16le")];
  const uuid = Buffer.from(value.replaceAll("-", ""), "hex");
  return uuid.length === 0 ? [] : [uuid, Buffer.from(uuid).reverse()];
}
