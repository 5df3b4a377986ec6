import type { Image } from "../image/image.ts";
import type { Catalog } from "../modules/catalog.ts";
import { kernelTrees } from "../modules/device-trees.ts";
import type { ModuleFile } from "../modules/kernels.ts";
import { REPACKED_FIELD } from "../packages/deb.ts";
import { readList } from "../packages/dpkg/lists.ts";
import { FILTER_FILE } from "../packages/dpkg/path-exclude.ts";
import { PRUNED_FIELD } from "../packages/dpkg/record.ts";
import { type Stanza, Status } from "../packages/dpkg/status.ts";
import type { PruneResult, UpgradeRoom } from "../support/results.ts";
import type { System } from "../system/system.ts";
import { hasKernelHook } from "./hook.ts";
import { initramfsRoom } from "./upgrade-initramfs.ts";

const BLOCK = 4096;
/** The module index of a pruned kernel, dpkg's own copies, and what a kernel grows by within a series. */
const SLACK = 1.5e6;
/** For each module of a whole kernel: its last block, and its part of the folders and of the index, and its growth. */
const PER_UNPACKED_MODULE = 6000;
/** dpkg makes every folder and lists every file, even where a filter keeps the files out. */
const PER_FILTERED_MODULE = 1000;
/** The filter's hook may have to read the package again. That ends before the initramfs is built. */
const FILTER_SCRATCH = 35e6;
/** The device trees of the kernel that has the most, which is Debian 13's for arm64. */
const ALL_TREES = 60e6;

/** What else the image's selection prunes. */
interface Pruned {
  initramfs?: boolean;
  deviceTrees?: boolean;
}

interface PrunedKernel {
  catalog: Catalog;
  kept: readonly ModuleFile[];
}

/**
 * The most space that installing a later kernel takes at any moment, by each way, and by the one that the image is set
 * up for. apt's download comes on top. Empty where no package holds the kernel.
 */
export function upgradeSpace(
  system: System,
  kernels: readonly PrunedKernel[],
  pruned: Pruned,
): Pick<PruneResult, "upgradeBytes" | "upgradeRoom"> {
  const stanzas = Status.read(system.image.original())?.stanzas ?? [];
  const rooms = kernels.flatMap((kernel) => {
    const packages = stanzas.filter(
      ({ name }) =>
        /^linux-(image|modules|binary|base)-/.test(name) &&
        name.replace(/-unsigned$/, "").endsWith(`-${kernel.catalog.version}`),
    );
    return roomFor(system, kernel, packages, pruned) ?? [];
  });
  const [largest] = rooms.sort((a, b) => b.stock - a.stock);
  if (!largest) return {};
  const most = (way: Way): number => Math.ceil(Math.max(...rooms.map((room) => room[way])));
  const upgradeRoom = {
    way: largest.way,
    stock: most("stock"),
    hook: most("hook"),
    filter: most("filter"),
    repack: most("repack"),
  };
  return { upgradeBytes: upgradeRoom[largest.way], upgradeRoom };
}

type Way = UpgradeRoom["way"];

function roomFor(
  system: System,
  { catalog, kept }: PrunedKernel,
  packages: readonly Stanza[],
  pruned: Pruned,
): UpgradeRoom | undefined {
  const { image } = system;
  // A prune and a repack both leave this field at the size of the whole package.
  const installed = sum(packages.map((stanza) => 1024 * (Number(stanza.field("Installed-Size")) || 0)));
  if (installed === 0) return undefined;
  const listed = packages.flatMap(({ infoName }) => readList(image, infoName));
  const left = Math.min(installed, bytesOnDisk(image, listed));
  const modules = { removedBytes: installed - left, areCompressed: kept.some(({ path }) => !path.endsWith(".ko")) };
  const initramfs = initramfsRoom(image, catalog.version, modules, pruned.initramfs ?? false);
  const trees = pruned.deviceTrees ? Math.min(installed - left, removedTreeBytes(image, catalog, packages)) : 0;
  const besides = SLACK + bootCopyBytes(system, catalog.folder);
  const [slim, whole] = [left + besides, installed + besides + catalog.shipped.size * PER_UNPACKED_MODULE];
  return {
    way: wayOf(image, packages),
    stock: whole + initramfs.whole,
    hook: whole + initramfs.slim,
    filter: slim + trees + catalog.shipped.size * PER_FILTERED_MODULE + Math.max(initramfs.slim, FILTER_SCRATCH),
    repack: slim + initramfs.slim,
  };
}

/** The filter lets every device tree back in. Those that an earlier prune took can't be measured any more. */
function removedTreeBytes(image: Image, catalog: Catalog, packages: readonly Stanza[]): number {
  if (packages.some((stanza) => stanza.field(PRUNED_FIELD))) return ALL_TREES;
  const before = image.original();
  const removed = [...kernelTrees(before, catalog).values()].filter((path) => !image.lstat(path));
  return bytesOnDisk(before, removed);
}

/** Newer packages have the kernel among its modules. A hook links it into /boot, or else copies it there. */
function bootCopyBytes({ image, fstab }: System, folder: string): number {
  const bytes = image.stat(`${folder}/vmlinuz`)?.size;
  if (bytes === undefined) return 0;
  return fstab().some(({ target }) => /^\/boot\/?$/.test(target)) ? bytes : 0;
}

function wayOf(image: Image, packages: readonly Stanza[]): Way {
  if (image.stat(FILTER_FILE)) return "filter";
  if (packages.some((stanza) => stanza.field(REPACKED_FIELD))) return "repack";
  return hasKernelHook(image) ? "hook" : "stock";
}

function bytesOnDisk(image: Image, paths: readonly string[]): number {
  const sizes = paths.map((path) => {
    const entry = image.lstat(path);
    return entry?.type === "folder" ? BLOCK : Math.ceil((entry?.size ?? 0) / BLOCK) * BLOCK;
  });
  return sum(sizes);
}

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, each) => total + each, 0);
}
