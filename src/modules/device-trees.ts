import type { Image } from "../image/image.ts";
import { baseName } from "../support/file-names.ts";
import { LIMITS } from "../support/limits.ts";
import { parseDeviceTree } from "../syntax/devicetree/parse.ts";
import type { TreeNode } from "../syntax/devicetree/tree.ts";
import { type Kernel, moduleFolders } from "./kernels.ts";

/** FAT, which boot partitions have, ignores case. */
const TREE_FILE = /\.dtbo?$/i;

/** Where a boot partition may be mounted. */
export const BOOT_FOLDERS = ["/boot", "/boot/firmware", "/boot/efi", "/efi"];

/** Paths in the image, by their names: what follows the folder of trees, as in `broadcom/bcm2837-rpi-3-b.dtb`. */
export type ShippedTrees = Map<string, string>;

/** Where Debian, Ubuntu, Fedora, Armbian and `make dtbs_install` put a kernel's trees. */
export function kernelTreeFolders({ version, folder }: Kernel): string[] {
  return [
    `/usr/lib/linux-image-${version}`,
    `${folder}/dtb`,
    `/lib/firmware/${version}/device-tree`,
    `/boot/dtbs/${version}`,
    `/boot/dtb-${version}`,
  ];
}

/** Those that came with one kernel. */
export function kernelTrees(image: Image, kernel: Kernel): ShippedTrees {
  return treesIn(image, kernelTreeFolders(kernel));
}

/** Those that the boot loader reads, which belong to no one kernel. */
export function bootTrees(image: Image): ShippedTrees {
  return treesIn(image, ["/boot", "/efi"]);
}

/** Those that someone put where flash-kernel or a BeagleBoard's boot loader looks. */
export function localTrees(image: Image): ShippedTrees {
  const loose = image.list("/lib/firmware").filter((name) => TREE_FILE.test(name));
  return new Map([
    ...loose.map((name): [string, string] => [name, `/lib/firmware/${name}`]),
    ...treesIn(image, ["/etc/flash-kernel/dtbs"]),
  ]);
}

/** Every tree and overlay of these kernels and of the boot partitions, and every link to one. */
export function treeFiles(image: Image, kernels: readonly Kernel[]): string[] {
  const folders = [...kernels.flatMap(kernelTreeFolders), "/boot", "/efi"];
  return [...new Set(folders.flatMap((folder) => [...treesIn(image, [folder]).values()]))];
}

/** The same of every kernel, with the local ones. */
export function allTreeFiles(image: Image): string[] {
  return [...treeFiles(image, moduleFolders(image).kernels), ...localTrees(image).values()];
}

/** What copies of one tree have in common, wherever they lie. */
export function treeStem(path: string): string {
  return baseName(path).replace(TREE_FILE, "").toLowerCase();
}

function treesIn(image: Image, folders: readonly string[]): ShippedTrees {
  const trees: ShippedTrees = new Map();
  for (const folder of folders) {
    const start = image.realPath(folder).length + 1;
    for (const path of image.walk(folder).keys()) {
      const name = path.slice(start);
      if (TREE_FILE.test(name) && !trees.has(name) && image.stat(path)?.type === "file") trees.set(name, path);
    }
  }
  return trees;
}

/** The names that `typed` is the end of, with or without the extension. A whole name beats an end. */
export function namesMatching(trees: ShippedTrees, typed: string): string[] {
  const endings = TREE_FILE.test(typed) ? [typed] : [`${typed}.dtb`, `${typed}.dtbo`, `${typed}-overlay.dtb`];
  const whole = endings.find((name) => trees.has(name));
  if (whole) return [whole];
  const byEnding = endings.map((ending) =>
    [...trees.keys()].filter((name) => `/${name}`.toLowerCase().endsWith(`/${ending.toLowerCase()}`)),
  );
  return byEnding.find((names) => names.length > 0) ?? [];
}

export function readShippedTree(image: Image, path: string): TreeNode {
  return parseDeviceTree(image.read(path, LIMITS.treeBytes) ?? Buffer.alloc(0), image.describe(path));
}

export function isSameFile(image: Image, one: string, other: string): boolean {
  const [first, second] = [one, other].map((path) => image.read(path, LIMITS.treeBytes));
  return first !== undefined && second !== undefined && first.equals(second);
}
