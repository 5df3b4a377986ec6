import { parseFstab } from "../../syntax/fstab.ts";

/** Where the guest finds the image's filesystems. */
export interface Layout {
  /** The root's node; none when it is in memory. */
  root?: string;
  /** The node of a whole disk image, whose other partitions are there too. */
  disk?: string;
}

const TAGGED = /^(?:(?:PART)?(?:UUID|LABEL)=|\/dev\/disk\/by-(?:part)?(?:uuid|label)\/)/;
const MADE_BY_SOFTWARE = /^\/dev\/(?:loop|ram|zram|shm|pts|fuse|mqueue|hugepages)/;
const VOLUME = /^\/dev\/(?:mapper\/|md)/;
const PARTITION = /^\/dev\/(?:(?:sd|vd|hd|xvd)[a-z]+|(?:mmcblk|nvme\d+n)\d+p)(\d+)$/;
const REMOTE = /^(?:nfs4?|cifs|smb3|9p|virtiofs|ubifs|jffs2)$/;

export function partitionNode(disk: string, number: number | string): string {
  return `${disk}${/\d$/.test(disk) ? "p" : ""}${number}`;
}

/** An fstab for the guest. A line for a device that only the real machine has would stop the boot, so it is left out. */
export function adaptFstab(fstab: string, { root, disk }: Layout): { text: string; leftOut: string[] } {
  const leftOut: string[] = [];
  const entries = new Map(parseFstab(fstab).map((entry) => [entry.line.number, entry]));
  const lines = fstab.split("\n").map((line, index) => {
    const [source = "", target = "", type = "", ...rest] = entries.get(index + 1)?.fields ?? [];
    if (target === "") return line;
    if (target === "/")
      return root ? `${root} / auto ${/(^|,)ro(,|$)/.test(rest[0] ?? "") ? "ro" : "defaults"} 0 0` : "";

    const partition = PARTITION.exec(source)?.[1];
    if (disk && partition) return [partitionNode(disk, partition), target, type, ...rest].join(" ");
    if (disk && (TAGGED.test(source) || VOLUME.test(source))) return line;
    const isDevice = TAGGED.test(source) || (source.startsWith("/dev/") && !MADE_BY_SOFTWARE.test(source));
    if (!isDevice && !REMOTE.test(type)) return line;
    leftOut.push(type === "swap" ? "swap" : target);
    return "";
  });
  return { text: lines.join("\n"), leftOut };
}
