import type { Image } from "../image/image.ts";
import { REPACKED_FIELD } from "../packages/deb.ts";
import { readList } from "../packages/dpkg/lists.ts";
import { FILTER_FILE } from "../packages/dpkg/path-exclude.ts";
import { type Stanza, Status } from "../packages/dpkg/status.ts";
import type { KernelOutcome } from "../plan/kernel.ts";
import type { Selection } from "../selection/stored.ts";
import type { PruneResult, UpgradeRoom } from "../support/results.ts";
import { isReadOnly } from "../system/read-only.ts";
import type { System } from "../system/system.ts";
import { hasKernelHook } from "./hook.ts";

const BLOCK = 4096;
/** The module index of a pruned kernel, dpkg's own copies, and what a kernel grows by within a series. */
const SLACK = 1.5e6;
/** For each module of a whole kernel: its last block, and its part of the folders and of the index, and its growth. */
const PER_UNPACKED_MODULE = 6000;
/** dpkg makes every folder and lists every file, even where a filter keeps the files out. */
const PER_FILTERED_MODULE = 1000;
/** The filter's hook may have to read the package again. That ends before the initramfs is built. */
const FILTER_SCRATCH = 35e6;

/** What else the image's selection prunes. */
type Pruned = Pick<Selection, "initramfs">;

type PrunedKernel = Pick<KernelOutcome, "catalog" | "kept">;

/**
 * The most space that installing a later kernel takes at any moment, by each way, and by the one that the image is set
 * up for. apt's download comes on top. Empty where no package holds the kernel, or the root is read-only.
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
  if (!largest || kernels.every(({ catalog }) => isReadOnly(system, catalog))) return {};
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

function roomFor(system: System, kernel: PrunedKernel, packages: Stanza[], pruned: Pruned): UpgradeRoom | undefined {
  const { image } = system;
  const { catalog, kept } = kernel;
  // A prune and a repack both leave this field at the size of the whole package.
  const installed = sum(packages.map((stanza) => 1024 * (Number(stanza.field("Installed-Size")) || 0)));
  if (installed === 0) return undefined;
  const listed = packages.flatMap(({ infoName }) => readList(image, infoName));
  const left = Math.min(installed, bytesOnDisk(image, listed));
  const modules = { removedBytes: installed - left, areCompressed: kept.some(({ path }) => !path.endsWith(".ko")) };
  const initramfs = initramfsRoom(image, catalog.version, modules, pruned.initramfs ?? false);
  const besides = SLACK + bootCopyBytes(system, catalog.folder);
  const [slim, whole] = [left + besides, installed + besides + catalog.shipped.size * PER_UNPACKED_MODULE];
  return {
    way: wayOf(image, packages),
    stock: whole + initramfs.whole,
    hook: whole + initramfs.slim,
    filter: slim + catalog.shipped.size * PER_FILTERED_MODULE + Math.max(initramfs.slim, FILTER_SCRATCH),
    repack: slim + initramfs.slim,
  };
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

/** An initramfs with few modules, for an image that will build one and has none yet. */
const USUAL_BYTES = 12e6;
/** What remains of any usual initramfs without its modules. */
const LEAST_BYTES = 9e6;
/** By `MODULES=most`, initramfs-tools takes this part of the bytes of a whole kernel's modules, at least and at most. */
const MOST = { least: 0.2, most: 0.3 };
/** How many times larger an initramfs is unpacked. The slower compressors pack more tightly. */
const UNPACKED = { usual: 3.2, tight: 4.2 };
const MODULES_UNPACKED = 4;

interface Modules {
  /** What the prune took from the kernel. */
  removedBytes: number;
  areCompressed: boolean;
}

/**
 * The room that building an initramfs takes: the result, and first its files in /var/tmp, then what a boot loader
 * copies. `slim` is for a pruned kernel and `whole` for one with every module. Both are worked out from the present
 * one's size, since unpacking it would take longer than the prune.
 */
function initramfsRoom(
  image: Image,
  version: string,
  { removedBytes, areCompressed }: Modules,
  isPruned: boolean,
): { slim: number; whole: number } {
  const builder = image.readText("/usr/sbin/mkinitramfs");
  const hasBuilder = builder !== undefined || image.stat("/usr/bin/dracut") !== undefined;
  const present = image.stat(`/boot/initrd.img-${version}`)?.size ?? (hasBuilder ? USUAL_BYTES : 0);
  if (present === 0) return { slim: 0, whole: 0 };

  const settings = settingsOf(image);
  const optional = /^(dep|list)$/.test(settings.get("MODULES") ?? "") ? 0 : removedBytes;
  const packed = (bytes: number): number => (areCompressed ? bytes : bytes / MODULES_UNPACKED);
  const surplus = packed(optional * MOST.least);
  const bytes = isPruned || present < surplus ? present : Math.max(present - surplus, Math.min(present, LEAST_BYTES));
  const unpacked = bytes * UNPACKED[/^(xz|lzma)$/.test(settings.get("COMPRESS") ?? "") ? "tight" : "usual"];
  // Until Debian 12, the files are copied once more, into a plain archive.
  const copies = builder === undefined || builder.includes("MAINCPIO") ? 2 : 1;
  const loader = loadersCopies(image, version);
  const peak = (result: number, files: number): number =>
    result + Math.max(copies * files, loader.initramfsCount * result + loader.otherBytes);
  const more = optional * MOST.most;
  return { slim: peak(bytes, unpacked), whole: peak(bytes + packed(more), unpacked + more) };
}

/** What hooks such as raspi-firmware's, flash-kernel's and systemd-boot's have copied of the present kernel. */
function loadersCopies(image: Image, version: string): { initramfsCount: number; otherBytes: number } {
  const originals = ["vmlinuz", "vmlinux", "initrd.img", "config", "System.map"].map(
    (name) => `/boot/${name}-${version}`,
  );
  const copies = { initramfsCount: 0, otherBytes: 0 };
  for (const [path, { type, size }] of image.walk("/efi", image.walk("/boot"))) {
    if (type !== "file" || !path.includes(version) || originals.includes(path)) continue;
    if (/initr(d|amfs)[^/]*$/i.test(path)) copies.initramfsCount++;
    else copies.otherBytes += size;
  }
  return copies;
}

/** The variables of initramfs-tools. A later file overrides an earlier one. */
function settingsOf(image: Image): Map<string, string> {
  const folder = "/etc/initramfs-tools";
  const files = ["initramfs.conf", ...image.list(`${folder}/conf.d`).map((name) => `conf.d/${name}`)];
  const text = files.map((name) => image.readText(`${folder}/${name}`) ?? "").join("\n");
  return new Map(Array.from(text.matchAll(/^\s*(\w+)=["']?(\w+)/gm), ([, name = "", value = ""]) => [name, value]));
}
