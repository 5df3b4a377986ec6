import type { Image } from "../image/image.ts";
import { programPaths } from "../image/programs.ts";
import { baseName } from "../support/file-names.ts";
import type { Kernel } from "./kernels.ts";

const INDEXES = ["modules.dep", "modules.dep.bin", "modules.dep.bb", "modules.alias", "modules.alias.bin"];
const OPENWRT_MARKS = ["/sbin/kmodloader", "/etc/openwrt_release"];

/** Whether OpenWrt's loader is the only one. It opens each module in the kernel's folder, and reads no index. */
export function usesKmodloader(image: Image): boolean {
  const modprobes = programPaths(image, "modprobe");
  if (modprobes.length === 0) return OPENWRT_MARKS.some((path) => image.lstat(path));
  // It is one program under many names, which may be copies.
  const loader = image.read("/sbin/kmodloader");
  return modprobes.every(
    (path) => baseName(image.realPath(path)) === "kmodloader" || loader?.equals(image.read(path) as Buffer),
  );
}

/** Whether a kernel has no index, and is to get none. With no root around it, a flat folder is taken for OpenWrt's. */
export function goesWithoutIndex(image: Image, { folder }: Kernel): boolean {
  if (INDEXES.some((name) => image.stat(`${folder}/${name}`))) return false;
  return image.isModulesOnly ? !image.stat(`${folder}/kernel`) : usesKmodloader(image);
}
