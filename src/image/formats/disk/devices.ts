import type { Partition } from "./partitions.ts";

const TAG = /^(?:((?:PART)?(?:UUID|LABEL))=|\/dev\/disk\/by-((?:part)?(?:uuid|label))\/)(.*)$/i;
const NODE =
  /^\/dev\/(?:((?:sd|vd|hd|xvd)[a-z]+)|(mmcblk\d+|nvme\d+n\d+)p|disk\/by-(?:id|path|diskseq)\/.*-part)(\d+)$/;

const unquoted = (text: string): string => text.replace(/^(["'])(.*)\1$/, "$2");

/** Whether `source` is written in a way that can be looked up in a disk's table. */
export const isLookedUp = (source: string): boolean => TAG.test(unquoted(source)) || NODE.test(source);

/** The disk in a name such as /dev/mmcblk0p2. */
export function diskNamedBy(source: string): string | undefined {
  const [, lettered, numbered] = NODE.exec(source) ?? [];
  return lettered ?? numbered;
}

/**
 * The partitions that fstab or the command line may mean by `source`. `diskNames` are what the device calls this
 * disk, where that is known; a node of any other disk is none of these.
 */
export function partitionsNamed(
  source: string,
  partitions: readonly Partition[],
  diskNames: readonly string[] = [],
): Partition[] {
  const numbered = (number: number): Partition[] => partitions.filter(({ volume }) => volume.partition === number);
  const number = NODE.exec(source)?.[3];
  if (number !== undefined) {
    const disk = diskNamedBy(source);
    return disk && diskNames.length > 0 && !diskNames.includes(disk) ? [] : numbered(Number(number));
  }
  const [, tag, folder, written = ""] = TAG.exec(unquoted(source)) ?? [];
  // udev writes a blank or a slash in a link's name as \x20 or \x2f.
  const value = unquoted(written).replace(/\\x([0-7][0-9a-f])/gi, (_, hex) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
  const having = (read: (partition: Partition) => string | undefined, wanted = value): Partition[] => {
    const exact = partitions.filter((partition) => wanted !== "" && read(partition) === wanted);
    if (exact.length > 0 || wanted === "") return exact;
    return partitions.filter((partition) => read(partition)?.toLowerCase() === wanted.toLowerCase());
  };
  switch ((tag ?? folder)?.toUpperCase()) {
    case "UUID":
      return having(({ volume, filesystem }) => filesystem?.uuid?.(volume));
    case "LABEL":
      return having(({ volume, filesystem }) => filesystem?.label?.(volume));
    case "PARTLABEL":
      return having(({ name }) => name);
    case "PARTUUID": {
      const [uuid, offset = 0] = value.split("/PARTNROFF=");
      return having((each) => each.uuid, uuid).flatMap(({ volume }) =>
        numbered(Number(volume.partition) + Number(offset)),
      );
    }
    default:
      return [];
  }
}
