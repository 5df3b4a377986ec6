import { describeError, Refusal } from "../../../support/errors.ts";
import { parseFstab } from "../../../syntax/fstab.ts";
import { lastOf, parseIni } from "../../../syntax/ini.ts";
import type { Image } from "../../tree/image.ts";
import type { Mounted } from "../../tree/storage.ts";
import type { Partition } from "./partitions.ts";

const NO_PARTITION = /^(tmpfs|ramfs|overlay|aufs|none|swap|nfs4?|cifs|smb3|9p|virtiofs)$/;

/** A mount that the system asks for. */
export interface Declared {
  source: string;
  point: string;
  type: string;
  by: Mounted["by"];
  isBind?: boolean;
  /** It is not mounted at boot, but by hand or by a script. */
  isManual?: boolean;
}

/** What fstab and systemd's mount units put on a partition or bind, a folder before those below it. */
export function declaredMounts(image: Image): Declared[] {
  const fstab = parseFstab(image.readText("/etc/fstab") ?? "").map((line) => ({ ...line, by: "fstab" as const }));
  // Of two for one place the later holds, and this is systemd's order.
  const all = [...unitsIn(image, "/lib/systemd/system"), ...fstab, ...unitsIn(image, "/etc/systemd/system")];
  const byPoint = new Map(
    all.map((each) => [
      each.target
        .replace(/^"|"$/g, "")
        .replace(/\/+/g, "/")
        .replace(/(.)\/$/, "$1"),
      each,
    ]),
  );
  return [...byPoint]
    .flatMap(([point, { source, type, options, by }]): Declared[] => {
      const has = (option: string): boolean => options.split(",").includes(option);
      const isBind = has("bind") || has("rbind");
      if (!point.startsWith("/") || source === "" || (NO_PARTITION.test(type) && !isBind)) return [];
      return [{ source, point, type, by, isBind, isManual: has("noauto") && !has("x-systemd.automount") }];
    })
    .sort((a, b) => a.point.length - b.point.length);
}

/** False only where the mount's type and the partition differ in being FAT. */
export function hasType({ filesystem }: Partition, { type }: Declared): boolean {
  return !filesystem || /auto|,/.test(type) || /fat|msdos/.test(type) === (filesystem.name === "FAT");
}

function unitsIn(image: Image, folder: string) {
  const isMasked = (name: string): boolean => image.lstat(`/etc/systemd/system/${name}`)?.target === "/dev/null";
  return image
    .list(folder)
    .filter((name) => name.endsWith(".mount") && !isMasked(name))
    .map((name) => {
      const path = `${folder}/${name}`;
      const settings = parseIni({ path, text: image.readText(path) ?? "" });
      const [
        source = "",
        target = `/${name.slice(0, -".mount".length).replaceAll("-", "/")}`,
        type = "auto",
        options = "",
      ] = ["what", "where", "type", "options"].map((key) => lastOf(settings, key)?.value);
      return { source, target, type, options, by: "mount unit" as const };
    });
}

export const BOOT_POINTS = ["/boot", "/boot/firmware", "/boot/efi", "/efi"];
export const MOUNT_ALL = "mount all its partitions in their places and prune that folder";

const BOOT =
  "any kernel command line, kernel configuration, device tree and initramfs there was skipped; " +
  "give --keep for the modules that the command line names, and --dtb for a device tree";
const CONFIGURATION = `the configuration there was not read; give --keep for the modules that it needs, or ${MOUNT_ALL}`;
const LISTS = "the packages' lists there still name the removed files";
const RECORDS = `${LISTS}, and it hides the selection stored in /var/lib/kmodtrim; ${MOUNT_ALL}`;

/** The folders that a prune reads or writes, each with what goes wrong when its partition is not read. */
const LOSSES: [point: RegExp, loss: string][] = [
  [/^\/(boot(\/.*)?|efi)$/, BOOT],
  [/^\/(etc|usr|(usr\/)?lib)$/, CONFIGURATION],
  [/^\/(usr\/)?lib\/(modules|firmware)$/, `the files there were neither read nor pruned; ${MOUNT_ALL}`],
  [/^\/var(\/lib)?$/, RECORDS],
  [/^\/var\/lib\/(dpkg|rpm|pacman|opkg)$|^\/usr\/lib\/sysimage(\/rpm)?$/, `${LISTS}; ${MOUNT_ALL}`],
];

const lossAt = (point: string): string | undefined => LOSSES.find(([pattern]) => pattern.test(point))?.[1];

export const matters = (point: string): boolean => lossAt(point) !== undefined;

/** The warning for what should be at a mount point and is not. One that doesn't matter, such as /data, has none. */
export function unreadWarnings(disk: string, point: string, cause: string | Refusal): string[] {
  const loss = lossAt(point);
  const why = cause instanceof Refusal ? describeError(cause) : cause;
  return loss ? [`${disk}: ${point} is not on the root partition and was not read (${why}), so ${loss}`] : [];
}
