import { Refusal } from "../../../support/errors.ts";
import { type BootPartition, rootsOn } from "./boot-partitions.ts";
import { BOOT_POINTS, type Declared, declaredMounts, hasType } from "./declared.ts";
import { partitionsNamed } from "./devices.ts";
import type { Disk } from "./disk.ts";
import type { MountedTree } from "./mounted-tree.ts";
import type { Partition } from "./partitions.ts";
import { discovered, hasRole } from "./roles.ts";
import { mayHoldFiles } from "./verity.ts";

/** A disk whose declared mounts are made. */
interface Mounting {
  disk: Disk;
  tree: MountedTree;
  boots: readonly BootPartition[];
  claims: ReadonlyMap<Partition, Declared>;
  lacking: readonly Declared[];
  namesRoot(source: string): boolean;
  unread(point: string, cause: string | Refusal): void;
}

/** The boot loader reads a boot partition even if the system never mounts it, so each gets a usual place that is free. */
export async function showBootPartitions(mounting: Mounting): Promise<void> {
  const { tree, claims } = mounting;
  const left: { boot: BootPartition; isOthers: boolean; rank: number }[] = [];
  for (const boot of mounting.boots.filter((each) => tree.pointOf(each) === undefined)) {
    const isOthers = !claims.has(boot.partition) && (await servesAnotherRoot(mounting, boot));
    const rank = isOthers ? 3 : hasRole(boot.partition, "xbootldr") ? 0 : boot.lines.length > 0 ? 1 : 2;
    left.push({ boot, isOthers, rank });
  }
  for (const { boot, isOthers } of left.sort((a, b) => a.rank - b.rank)) {
    const view = tree.view();
    const point = (isOthers ? BOOT_POINTS.toReversed() : placesFor(mounting, boot))
      .map((place) => view.realPath(place))
      .find((real) => !tree.isMountPoint(real) && !tree.holdsFiles(real));
    if (point === undefined) {
      mounting.unread("/boot", `${boot.files.name} has boot files too, and ${BOOT_POINTS.join(", ")} are all taken`);
      continue;
    }
    const claim = claims.get(boot.partition);
    const isDiscovered = (["esp", "xbootldr"] as const).some((role) => discovered([boot.partition], role).length > 0);
    const by = isDiscovered && !claim && !isOthers ? "partition type" : "boot loader";
    tree.mount({ ...boot, point, by, servesAnotherRoot: isOthers });
    if (claim && !claim.isManual) tree.link(view.realPath(claim.point), point);
  }
  await warnOfUnreadable(mounting);
}

/** In the order of preference. An empty folder such as /efi shows where the system expects it. */
function placesFor({ tree, lacking }: Mounting, { partition, files, storage }: BootPartition): string[] {
  const expected = lacking.flatMap((mount) =>
    BOOT_POINTS.includes(mount.point) && hasType(partition, mount) ? [mount.point] : [],
  );
  if (hasRole(partition, "xbootldr") || storage.raw.filesystem !== "vfat") return [...expected, ...BOOT_POINTS];
  const isEsp = !files.stat("/config.txt") && (hasRole(partition, "esp") || files.stat("/EFI"));
  const usual = isEsp ? ["/efi", "/boot/efi"] : ["/boot/firmware"];
  return [...expected, ...usual.filter((place) => tree.view().stat(place)), "/boot", ...usual, ...BOOT_POINTS];
}

/** By its command lines, or where they name no partition, by the other root's fstab. */
async function servesAnotherRoot({ disk, tree }: Mounting, boot: BootPartition): Promise<boolean> {
  const named = rootsOn(boot.lines).map((source) => partitionsNamed(source, disk.partitions));
  if (named.flat().includes(tree.root.partition)) return false;
  const isTold = named.length > 0 && named.every((partitions) => partitions.length > 0);
  for (const partition of isTold ? named.flat() : disk.partitions) {
    if (tree.pointOf({ partition }) !== undefined || !(await disk.hasEntriesIn(partition, "/etc"))) continue;
    if (isTold) return true;
    const other = await disk.open(partition);
    const sources = other instanceof Refusal ? [] : declaredMounts(other.files).map(({ source }) => source);
    const hasOwn = tree.mounts.some(({ point }) => BOOT_POINTS.includes(point));
    if (hasOwn && sources.some((source) => partitionsNamed(source, disk.partitions).includes(boot.partition)))
      return true;
  }
  return false;
}

/** What a partition that can't be read is for must be guessed, unless the system mounts it. */
async function warnOfUnreadable(mounting: Mounting): Promise<void> {
  const { disk, tree, claims } = mounting;
  const view = tree.view();
  const hasBootFiles = BOOT_POINTS.some((point) => tree.holdsFiles(view.realPath(point)));
  for (const partition of disk.partitions) {
    const { filesystem } = partition;
    if (claims.has(partition) || filesystem?.asTar) continue;
    const opened = await disk.open(partition);
    if (!(opened instanceof Refusal)) continue;
    const isForBooting =
      hasRole(partition, "esp") ||
      hasRole(partition, "xbootldr") ||
      filesystem?.name === "FAT" ||
      (await disk.hasEntriesIn(partition, "/extlinux", "/grub", "/grub2", "/loader"));
    if (isForBooting || (!hasBootFiles && mayHoldFiles(partition))) mounting.unread("/boot", opened);
  }
}
