import { describeError, Refusal } from "../../../support/errors.ts";

export const BOOT_POINTS = ["/boot", "/boot/firmware", "/boot/efi", "/efi"];
export const MOUNT_ALL = "mount all its partitions in their places and prune that folder";

const BOOT =
  "any kernel command line, kernel configuration, device tree and initramfs there was skipped; " +
  "give --keep for the modules that the command line names, and --dtb for a device tree";
const CONFIGURATION = `the configuration there was not read; give --keep for the modules that it needs, or ${MOUNT_ALL}`;
const LISTS = "dpkg's lists there still name the removed files";
const RECORDS = `${LISTS}, and it hides the selection stored in /var/lib/kmodtrim; ${MOUNT_ALL}`;

/** The folders that a prune reads or writes, each with what goes wrong when its partition is not read. */
const LOSSES: [point: RegExp, loss: string][] = [
  [/^\/(boot(\/.*)?|efi)$/, BOOT],
  [/^\/(etc|usr|(usr\/)?lib)$/, CONFIGURATION],
  [/^\/(usr\/)?lib\/(modules|firmware)$/, `the files there were neither read nor pruned; ${MOUNT_ALL}`],
  [/^\/var(\/lib)?$/, RECORDS],
  [/^\/var\/lib\/dpkg$/, `${LISTS}; ${MOUNT_ALL}`],
];

const lossAt = (point: string): string | undefined => LOSSES.find(([pattern]) => pattern.test(point))?.[1];

export const matters = (point: string): boolean => lossAt(point) !== undefined;

/** The warning for what should be at a mount point and is not. One that doesn't matter, such as /data, has none. */
export function unreadWarnings(disk: string, point: string, cause: string | Refusal): string[] {
  const loss = lossAt(point);
  const why = cause instanceof Refusal ? describeError(cause) : cause;
  return loss ? [`${disk}: ${point} is not on the root partition and was not read (${why}), so ${loss}`] : [];
}
