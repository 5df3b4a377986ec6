import { baseName } from "../support/file-names.ts";
import { LIMITS } from "../support/limits.ts";
import type { System } from "./system.ts";

const SYSTEMD = ["/usr/lib/systemd/systemd", "/lib/systemd/systemd"];
/** What the kernel tries, and systemd for an image that leaves the link to its boot loader's `init=`. */
const INITS = [...["/sbin/init", "/usr/sbin/init", "/etc/init", "/bin/init", "/init", "/linuxrc"], ...SYSTEMD];
/** Of initramfs-tools, of dracut and systemd, and of mkinitcpio. */
const INITRAMFS_MARKS = ["/scripts/local", "/etc/initrd-release", "/init_functions"];

/** The links by which System V init and OpenRC start a service. */
export const SERVICE_LINKS = ["/etc/rc[S1-5].d/S*", "/etc/rc.d/rc[S1-5].d/S*", "/etc/rc.d/S*", "/etc/runlevels/*/*"];

/** Scripts that run at boot because they are there. */
export const BOOT_SCRIPTS = [
  ...["/etc/rc.local", "/etc/rc.d/rc.local", "/etc/rc.modules", "/etc/sysconfig/modules/*.modules"],
  ...["/etc/init.d/rcS", "/etc/init.d/S[0-9]*", "/etc/local.d/*.start", "/etc/boot.d/*"],
  ...["/etc/runit/1", "/etc/runit/core-services/*", "/etc/service/*/run", "/etc/runit/runsvdir/default/*/run"],
];

/** Whether the image is a system that boots, and not a bare tree of modules. */
export function hasInit({ image, bootLines }: System): boolean {
  const isThere = (path: string): boolean => (image.lstat(path)?.type ?? "folder") !== "folder";
  return (
    INITS.some(isThere) || bootLines().some(({ text }) => isThere(/\binit=(\/[^\s"']{1,256})/.exec(text)?.[1] ?? "/"))
  );
}

/** Whether the image is an initramfs that shows no sign of going on to another root. */
export function runsFromMemory({ image }: System): boolean {
  if (!image.format.isInitramfs || INITRAMFS_MARKS.some((path) => image.stat(path))) return false;
  const init = image.read("/init", LIMITS.initramfsBytes)?.toString("latin1") ?? "";
  return !(init.startsWith("#!") && /switch_root|pivot_root|run-init|chroot/.test(init));
}

export function systemdProgram({ image }: System): string | undefined {
  return SYSTEMD.find((path) => image.stat(path));
}

/** Whether systemd is the init, and so prefers a unit to the init script of the same name. */
export function bootsWithSystemd(system: System): boolean {
  const { image } = system;
  const isInit = !image.stat("/sbin/init") || baseName(image.realPath("/sbin/init")) === "systemd";
  return isInit && systemdProgram(system) !== undefined;
}

/** Whether systemd takes the next boot for the first. An empty machine ID is filled in, and is no sign of that. */
export function isFirstBoot({ image }: System): boolean {
  return !image.lstat("/etc/machine-id") || image.readText("/etc/machine-id")?.trim() === "uninitialized";
}
