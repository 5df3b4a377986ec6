import { diskNamedBy } from "../../image/formats/disk/devices.ts";
import type { Mounted } from "../../image/image.ts";
import { parseFstab } from "../../syntax/fstab.ts";
import type { IsElsewhere } from "./other-disks.ts";

/** Where the guest finds the image's filesystems. */
export interface Layout {
  /** The root's node; none when it is in memory. */
  root?: string;
  /** The node of a whole disk image, whose other partitions are there too. */
  disk?: string;
  /** With a disk, which devices are not on it. */
  isElsewhere?: IsElsewhere;
}

const TAGGED = /^(?:(?:PART)?(?:UUID|LABEL)=|\/dev\/disk\/by-(?:part)?(?:uuid|label)\/)/;
const MADE_BY_SOFTWARE = /^\/dev\/(?:loop|ram|zram|shm|pts|fuse|mqueue|hugepages)/;
const VOLUME = /^\/dev\/(?:mapper\/|md)/;
const PARTITION = /^\/dev\/(?:(?:sd|vd|hd|xvd)[a-z]+|(?:mmcblk|nvme\d+n)\d+p)(\d+)$/;
const REMOTE = /^(?:nfs4?|cifs|smb3|9p|virtiofs|ubifs|jffs2)$/;

export function partitionNode(disk: string, number: number | string): string {
  return `${disk}${/\d$/.test(disk) ? "p" : ""}${number}`;
}

/**
 * An fstab for the guest. A line for a device that only the real machine has would stop the boot, so it is left out.
 * `mounts` are the partitions that a disk image was put together from.
 */
export function adaptFstab(
  fstab: string,
  { root, disk, isElsewhere }: Layout,
  mounts: readonly Mounted[] = [],
): { text: string; leftOut: string[] } {
  const leftOut: string[] = [];
  // The guest has a command line of ours and no EFI, so only fstab can tell its initramfs where /usr is.
  const usr = mounts.find(({ point, by }) => point === "/usr" && by !== "fstab");
  const entries = new Map(parseFstab(fstab).map((entry) => [entry.line.number, entry]));
  const diskNames = [...entries.values()].flatMap(
    ({ fields: [source = "", target] }) => (target === "/" && diskNamedBy(source)) || [],
  );
  const lines = fstab.split("\n").map((line, index) => {
    const [source = "", target = "", type = "", ...rest] = entries.get(index + 1)?.fields ?? [];
    if (target === "") return line;
    if (target === "/")
      return root ? `${root} / auto ${/(^|,)ro(,|$)/.test(rest[0] ?? "") ? "ro" : "defaults"} 0 0` : "";

    if (usr && target === "/usr") return "";
    const mounted = mounts.find(({ point, by }) => by === "fstab" && [point, `${point}/`].includes(target));
    const partition = PARTITION.exec(source)?.[1] ?? (TAGGED.test(source) ? undefined : mounted?.partition);
    const isOnDisk = disk !== undefined && (mounted !== undefined || !isElsewhere?.(source, diskNames));
    if (isOnDisk && partition) return [partitionNode(disk, partition), target, type, ...rest].join(" ");
    if (isOnDisk && (TAGGED.test(source) || VOLUME.test(source))) return line;
    const isDevice = TAGGED.test(source) || (source.startsWith("/dev/") && !MADE_BY_SOFTWARE.test(source));
    if (!isDevice && !REMOTE.test(type)) return line;
    leftOut.push(type === "swap" ? "swap" : target);
    return "";
  });
  if (disk && usr) lines.push(`${partitionNode(disk, usr.partition)} /usr ${usr.filesystem} defaults 0 0`, "");
  return { text: lines.join("\n"), leftOut };
}

/** For each partition that a mount unit names, the drop-in that gives it the guest's name, by its path. */
export function mountUnitDropIns({ disk }: Layout, mounts: readonly Mounted[]): [path: string, text: string][] {
  return mounts.flatMap(({ point, partition, by }): [string, string][] => {
    if (!disk || by !== "mount unit") return [];
    const unit = point.slice(1).replaceAll("-", "\\x2d").replaceAll("/", "-");
    return [
      [`/etc/systemd/system/${unit}.mount.d/kmodtrim-boot.conf`, `[Mount]\nWhat=${partitionNode(disk, partition)}\n`],
    ];
  });
}
