import type { Image } from "../../image/image.ts";
import { LIMITS } from "../../support/limits.ts";
import { bootLoaderLines } from "../config/command-line.ts";

/** What the kernel tries, and systemd for an image that leaves the link to its boot loader's `init=`. */
const INITS = [
  ...["/sbin/init", "/usr/sbin/init", "/etc/init", "/bin/init", "/init", "/linuxrc"],
  ...["/lib/systemd/systemd", "/usr/lib/systemd/systemd"],
];
/** Of initramfs-tools, of dracut and systemd, and of mkinitcpio. */
const INITRAMFS_MARKS = ["/scripts/local", "/etc/initrd-release", "/init_functions"];

/** Whether the image is a system that boots, and not a bare tree of modules. */
export function hasInit(image: Image): boolean {
  const isThere = (path: string): boolean => (image.lstat(path)?.type ?? "folder") !== "folder";
  return (
    INITS.some(isThere) ||
    bootLoaderLines(image).some(({ text }) => isThere(/\binit=(\/[^\s"']{1,256})/.exec(text)?.[1] ?? "/"))
  );
}

/** Whether the image is an initramfs that shows no sign of going on to another root. */
export function runsFromMemory(image: Image): boolean {
  if (!image.format.isInitramfs || INITRAMFS_MARKS.some((path) => image.stat(path))) return false;
  const init = image.read("/init", LIMITS.initramfsBytes)?.toString("latin1") ?? "";
  return !(init.startsWith("#!") && /switch_root|pivot_root|run-init|chroot/.test(init));
}
