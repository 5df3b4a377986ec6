import { systemdProgram } from "../system/init.ts";
import type { System } from "../system/system.ts";
import type { Log } from "./logs.ts";

interface Mount {
  point: string;
  fault?: string;
}

const READ_ONLY = /^(squashfs|erofs|cramfs|iso9660|romfs)$/;
const NO_NODES = /^(vfat|msdos|exfat)$/;

function faultOf(type: string, options: string[]): string | undefined {
  const last = (pattern: RegExp): string | undefined => options.findLast((option) => pattern.test(option));
  if (READ_ONLY.test(type) || last(/^r[ow]$/) === "ro") return "is read-only";
  if (NO_NODES.test(type)) return `is ${type}, which holds no device nodes`;
  // The options that let users mount it imply nodev.
  return (last(/^((no)?dev|users?|owner|group)$/) ?? "dev") === "dev" ? undefined : "is mounted nodev";
}

/** What the booted image will have mounted. Of two at one point the later counts. */
function mountsOf(system: System): Mount[] {
  const { image, fstab } = system;
  const units = ["/usr/lib/systemd/system", "/lib/systemd/system", "/etc/systemd/system"];
  const hasTmpMount = units.some((folder) => image.lstat(`${folder}/local-fs.target.wants/tmp.mount`));
  const nodev = systemdProgram(system) ? ["/run", "/dev/shm", ...(hasTmpMount ? ["/tmp"] : [])] : [];
  const listed = fstab().flatMap(({ target: point, type, options }) => {
    if (!point.startsWith("/") || options.split(",").includes("noauto")) return [];
    return [{ point: image.realPath(point), fault: faultOf(type, options.split(",")) }];
  });
  return [
    { point: "/", fault: faultOf(image.raw?.filesystem ?? "", []) },
    { point: "/dev" },
    ...nodev.map((point) => ({ point, fault: "is mounted nodev" })),
    ...listed.filter(({ point, fault }) => point !== "/" || fault),
  ];
}

/** A warning for each log whose node won't work where it is declared. */
export function placeWarnings(system: System, logs: readonly Log[]): string[] {
  const { image } = system;
  if (logs.length === 0) return [];
  const mounts = mountsOf(system).sort((a, b) => a.point.length - b.point.length);
  return logs.flatMap(({ path }) => {
    const real = image.locate(path);
    const mount = mounts.findLast(({ point }) => point === "/" || real.startsWith(`${point}/`));
    if (mount?.fault) {
      return `the log ${path} will not work, as ${mount.point} ${mount.fault}; declare it under /dev, and make ${path} a link to that`;
    }
    const type = image.lstat(path)?.type ?? "other";
    if (type === "other") return [];
    return `${image.describe(path)} is a ${type === "file" ? "regular file" : type}, which is never replaced; move it away, or the log is not made`;
  });
}
