import { Refusal } from "../../support/errors.ts";
import type { Warn } from "../../support/warnings.ts";
import { type Mount, parseFstab } from "../../syntax/fstab.ts";
import { lastOf, parseIni } from "../../syntax/ini.ts";
import type { Image } from "../image.ts";
import type { FormatOptions } from "../storage.ts";
import type { Volume } from "../volume.ts";
import type { Partition } from "./partitions.ts";

const CONFIGURATION = "the configuration there was not read, so give --keep for the modules that it needs";
const RECORDS =
  "dpkg's lists there still name the removed files, and it hides the selection stored in /var/lib/kmodtrim";

/** The folders that a prune reads or writes, each with what goes wrong when it is on another partition. */
const LOSSES: Record<string, string> = {
  "/etc": CONFIGURATION,
  "/usr": CONFIGURATION,
  "/usr/lib": CONFIGURATION,
  "/var": RECORDS,
  "/var/lib": RECORDS,
  "/var/lib/dpkg": "dpkg's lists there still name the removed files",
};
/** systemd mounts a partition of this GPT type at /var with no line in fstab. */
const VAR_TYPE = "4d21b016-b534-45c2-a9fb-5c16e091fd2d";
const NO_PARTITION = /^(tmpfs|ramfs|overlay|none|nfs4?)$/;
const MOUNT_ALL = "mount all its partitions in their places and prune that folder";

/** Says which parts of the system lie on the disk's other partitions, which are not read. */
export function warnOfOtherPartitions(image: Image, root: Volume, others: readonly Partition[], warn: Warn): void {
  const lead = (point: string): string =>
    `${image.name}: ${point} is not on the root partition (${root.partition}), and no other is read, so`;
  const fstab = parseFstab(image.readText("/etc/fstab") ?? "");
  const points = fstab.filter(isPartition).map(({ target }) => target.replace(/\/+$/, ""));
  const hasBootFiles = image.list("/boot").some((name) => image.lstat(`/boot/${name}`)?.type === "file");
  const boot = points.find((point) => point === "/boot" || point === "/boot/firmware");
  if (boot || !hasBootFiles) {
    warn(
      "unread-partition",
      `${lead(boot ?? "/boot")} any kernel command line, kernel configuration, device tree and initramfs there was ` +
        "skipped; give --keep for the modules that the command line names, and --dtb for a device tree",
    );
  }
  if (others.some(({ type }) => type === VAR_TYPE)) points.push("/var");
  for (const [point, loss] of Object.entries(LOSSES)) {
    if (points.includes(point) || hasMountUnit(image, point))
      warn("unread-partition", `${lead(point)} ${loss}; or ${MOUNT_ALL}`);
  }
}

function isPartition({ type, options }: Mount): boolean {
  return !NO_PARTITION.test(type) && !/(^|,)r?bind(,|$)/.test(options);
}

function hasMountUnit(image: Image, point: string): boolean {
  const path = `/etc/systemd/system/${point.slice(1).replaceAll("/", "-")}.mount`;
  const settings = parseIni({ path, text: image.readText(path) ?? "" });
  const [source, type = "auto", options = ""] = ["what", "type", "options"].map((key) => lastOf(settings, key)?.value);
  return source !== undefined && isPartition({ source, type, options });
}

/**
 * Where /lib links into /usr, a partition for /usr has lib/modules just as a root does. Pruned as one, it would lose
 * all that /etc asks for, so that takes `--partition`.
 */
export async function isWholeRoot(
  image: Image,
  volume: Volume,
  others: readonly Partition[],
  { output, partition, warn }: FormatOptions,
): Promise<boolean> {
  if (["/usr", "/proc", "/dev"].some((folder) => image.lstat(folder))) return true;
  const hasEtc = (other: Partition): Promise<boolean> | undefined =>
    other.filesystem?.hasEntriesIn(other.volume, ["/etc"]).catch(() => false);
  const isUsr =
    ["/share", "/lib/os-release"].some((path) => image.lstat(path)) ||
    (!image.lstat("/etc") && (await Promise.all(others.map(hasEtc))).includes(true));
  if (!isUsr) return true;
  const cause = `${volume.name} is /usr and not the whole root, so the configuration in /etc and dpkg's lists are not read`;
  if (output && partition === undefined) {
    const anyway = `or give --partition ${volume.partition} and --keep all that /etc needs`;
    throw new Refusal("unsupported-image", cause, `${MOUNT_ALL}, ${anyway}`);
  }
  warn("unread-partition", `${cause}; give --keep for all that /etc needs, or ${MOUNT_ALL}`);
  return false;
}
