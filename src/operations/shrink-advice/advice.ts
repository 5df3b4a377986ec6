import type { Image, Shrunk } from "../../image/image.ts";
import { MIB } from "../../support/limits.ts";
import { megabytes, plural } from "../../support/text.ts";
import type { Warn } from "../../support/warnings.ts";
import { System } from "../../system/system.ts";
import { growthOf } from "./growth.ts";

/** A stock kernel package has 5,000 to 7,000 files and folders. */
const UPGRADE_INODES = 7000;

/** Says whether a shrunk partition grows again on the device, and warns if a kernel upgrade will find no room. */
export function adviseOnShrunk(image: Image, shrunk: Shrunk, upgradeBytes: number | undefined, warn: Warn): string[] {
  const { partition } = shrunk;
  const growth = partition && growthOf(new System(image), partition);
  const modules = `${image.realPath("/lib/modules")}/`;
  const holder = image.mounts.findLast(({ point }) => modules.startsWith(`${point}/`)) ?? image.raw;
  const lack =
    upgradeBytes && !growth?.grows && holder?.partition === partition?.number && lackOf(shrunk, upgradeBytes);
  if (lack) {
    warn(
      "no-upgrade-room",
      `--shrink leaves ${shrunk.name} no room for a kernel upgrade: ${lack}, or grow the filesystem on the device`,
    );
  }
  return growth ? [growth.note] : [];
}

/** dpkg runs as root, so it has the reserved blocks too. */
function lackOf({ freeBytes, freeInodes }: Shrunk, upgradeBytes: number): string | undefined {
  if (freeBytes < upgradeBytes)
    return `${megabytes(freeBytes)} is free and it needs about ${megabytes(upgradeBytes)}; give --shrink=${Math.ceil(upgradeBytes / MIB)}M`;
  if (freeInodes < UPGRADE_INODES) return `it has only ${plural(freeInodes, "free inode")}; give a larger margin`;
  return undefined;
}
