import { Refusal } from "../../../support/errors.ts";
import { MODULE_ROOTS } from "../../../support/module-roots.ts";
import { unsupported } from "../../bytes/bytes.ts";
import type { FormatOptions } from "../../tree/storage.ts";
import { isBareUsr } from "../common/bare-usr.ts";
import { type BootPartition, bootPartitions, commandLines, rootsOn } from "./boot-partitions.ts";
import { BOOT_POINTS, MOUNT_ALL } from "./declared.ts";
import { partitionsNamed } from "./devices.ts";
import type { Disk, Opened } from "./disk.ts";
import type { MountedTree } from "./mounted-tree.ts";
import { Assembly } from "./mounts.ts";
import { canBeRoot, describe, namedPartition, noRootRefusal } from "./naming.ts";
import type { Partition } from "./partitions.ts";
import { discovered, hasRole } from "./roles.ts";
import { mayHoldFiles } from "./verity.ts";

export interface Assembled {
  tree: MountedTree;
  /** Of the partitions that matter and were not read. */
  warnings: string[];
  notes: string[];
}

/** Finds the root that has kernel modules, on itself or on a partition that it mounts, and puts the disk together. */
export async function assemble(disk: Disk, options: FormatOptions): Promise<Assembled> {
  const named =
    options.partition === undefined ? undefined : namedPartition(disk.name, disk.partitions, options.partition);
  const holders = named ? [named] : await withModules(disk);
  const boots = await bootPartitions(disk);
  const roots: Partition[] = [];
  for (const partition of holders) if (!(await isUsr(disk, partition))) roots.push(partition);
  if (roots.length < Math.max(holders.length, 1)) roots.push(...(await mountingRoots(disk, holders, boots, named)));
  if (roots.length === 0 && holders.length === 0) throw noRootRefusal(disk.name, disk.partitions);

  const candidates = roots.length > 0 ? roots : holders;
  const chosen = candidates.length === 1 ? candidates[0] : await bootedRoot(disk, roots, boots);
  if (!chosen) {
    const message = `${disk.name} has kernel modules on several partitions: ${describe(candidates)}`;
    throw new Refusal("ambiguous", message, "name one with --partition");
  }
  const root = await disk.open(chosen);
  if (root instanceof Refusal) throw root;
  if (roots.length === 0) return usrAlone(disk, root, boots, options);
  const { tree, warnings } = await Assembly.of(disk, root, boots, named);
  const notes = roots
    .filter((other) => other !== chosen)
    .map(
      ({ volume }) =>
        `took partition ${chosen.volume.partition} for the root, as the device would; ` +
        `partition ${volume.partition} is a root too, which --partition ${volume.partition} names`,
    );
  return { tree, warnings, notes };
}

async function withModules(disk: Disk): Promise<Partition[]> {
  const found: Partition[] = [];
  for (const partition of disk.partitions.filter(canBeRoot)) {
    const hasModules = await partition.filesystem
      ?.hasEntriesIn(partition.volume, MODULE_ROOTS)
      .catch((error: unknown) => {
        if (!(error instanceof Refusal)) throw error;
        const other = "if the root is another partition, name it with --partition";
        throw new Refusal(error.code, error.message, error.hint ? `${error.hint}; or, ${other}` : other);
      });
    if (hasModules) found.push(partition);
  }
  return found;
}

async function isUsr(disk: Disk, partition: Partition): Promise<boolean> {
  const opened = await disk.open(partition);
  if (opened instanceof Refusal) return false;
  const has = (...paths: string[]): boolean => paths.some((path) => opened.files.lstat(path));
  if (has("/usr", "/proc", "/dev")) return false;
  if (isBareUsr(opened.storage) || hasRole(partition, "usr")) return true;
  if (has("/etc")) return false;
  return (await Promise.all(disk.partitions.map((other) => disk.hasEntriesIn(other, "/etc")))).includes(true);
}

/** The roots that have no modules of their own, and get them by a mount. */
async function mountingRoots(
  disk: Disk,
  holders: readonly Partition[],
  boots: readonly BootPartition[],
  named?: Partition,
): Promise<Partition[]> {
  const booted = rootsOn(boots.flatMap(({ lines }) => lines)).flatMap((root) => partitionsNamed(root, disk.partitions));
  const found: Partition[] = [];
  for (const partition of disk.partitions.filter((each) => canBeRoot(each) && !holders.includes(each))) {
    if (!hasRole(partition, "root") && !booted.includes(partition) && !(await disk.hasEntriesIn(partition, "/etc")))
      continue;
    const root = await disk.open(partition);
    if (root instanceof Refusal) continue;
    const { tree } = await Assembly.of(disk, root, boots, named);
    const hasModules = MODULE_ROOTS.some((folder) => tree.view().list(folder).length > 0);
    if (hasModules && (!named || tree.pointOf({ partition: named }))) found.push(partition);
  }
  return found;
}

/**
 * The root that every command line names, or with no `root=` the only one of the GPT type for a root. A boot loader
 * that can choose, as on an A/B card, leaves it open.
 */
async function bootedRoot(
  disk: Disk,
  roots: readonly Partition[],
  boots: readonly BootPartition[],
): Promise<Partition | undefined> {
  const lines = boots.flatMap((boot) => boot.lines);
  for (const root of roots) {
    const opened = await disk.open(root);
    if (!(opened instanceof Refusal)) lines.push(...commandLines(opened.files, BOOT_POINTS));
  }
  const named = rootsOn(lines).map((source) => partitionsNamed(source, disk.partitions));
  if (named.length === 0) named.push(discovered(roots, "root"));
  return roots.find((root) => named.every((some) => some.length === 1 && some[0] === root));
}

/** A /usr that no root mounts would lose all that /etc asks for, so to change it takes `--partition`. */
async function usrAlone(
  disk: Disk,
  usr: Opened,
  boots: readonly BootPartition[],
  { write, partition }: FormatOptions,
): Promise<Assembled> {
  const { volume } = usr.partition;
  const cause = `${volume.name} is /usr and not the whole root, and no root was found that mounts it, so the configuration in /etc and the packages' lists are not read`;
  if (write && partition === undefined && !usr.storage.raw.verity) {
    const anyway = `or give --partition ${volume.partition} and --keep all that /etc needs`;
    throw unsupported(cause, `${MOUNT_ALL}, ${anyway}`);
  }
  const { tree, warnings } = await Assembly.ofUsr(disk, usr, boots);
  // A disk may ship with no root, which systemd then makes at the first boot from what /usr has.
  const mayBeRoot = (other: Partition): boolean =>
    mayHoldFiles(other) && !(["usr", "esp", "xbootldr", "var", "data"] as const).some((role) => hasRole(other, role));
  if (write || disk.partitions.some(mayBeRoot))
    warnings.unshift(`${cause}; give --keep for all that /etc needs, or ${MOUNT_ALL}`);
  return { tree, warnings, notes: [] };
}
