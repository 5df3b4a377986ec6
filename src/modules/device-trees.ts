import type { Image } from "../image/image.ts";
import { LIMITS } from "../support/limits.ts";
import { parseDeviceTree } from "../syntax/devicetree/parse.ts";
import type { TreeNode } from "../syntax/devicetree/tree.ts";
import type { Kernel } from "./kernels.ts";

const TREE_FILE = /\.dtbo?$/;

/** Paths in the image, by their names: what follows the folder of trees, as in `broadcom/bcm2837-rpi-3-b.dtb`. */
export type ShippedTrees = Map<string, string>;

/** Those that came with one kernel, wherever Debian, Ubuntu, Fedora, Armbian or `make dtbs_install` puts them. */
export function kernelTrees(image: Image, { version, folder }: Kernel): ShippedTrees {
  return treesIn(image, [
    `/usr/lib/linux-image-${version}`,
    `${folder}/dtb`,
    `/lib/firmware/${version}/device-tree`,
    `/boot/dtbs/${version}`,
    `/boot/dtb-${version}`,
  ]);
}

/** Those that the boot loader reads, which belong to no one kernel. */
export function bootTrees(image: Image): ShippedTrees {
  return treesIn(image, ["/boot"]);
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
  const endings = TREE_FILE.test(typed) ? [typed] : [`${typed}.dtb`, `${typed}.dtbo`];
  const whole = endings.find((name) => trees.has(name));
  if (whole) return [whole];
  const byEnding = endings.map((ending) => [...trees.keys()].filter((name) => name.endsWith(`/${ending}`)));
  return byEnding.find((names) => names.length > 0) ?? [];
}

export function readShippedTree(image: Image, path: string): TreeNode {
  return parseDeviceTree(image.read(path, LIMITS.treeBytes) ?? Buffer.alloc(0), image.describe(path));
}
