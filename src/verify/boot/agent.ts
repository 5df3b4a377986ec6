import type { Image } from "../../image/image.ts";
import { hasProgram, programPaths } from "../../image/programs.ts";
import { kernelOptions } from "../../modules/kernels.ts";
import { readAsset } from "../../support/assets.ts";
import { Refusal } from "../../support/errors.ts";
import { baseName } from "../../support/file-names.ts";
import { LIMITS } from "../../support/limits.ts";
import { decodeText, someOf } from "../../support/text.ts";
import { readUserFile } from "../../support/user-file.ts";
import { adaptFstab, type Layout, mountUnitDropIns } from "./fstab.ts";
import type { Subject } from "./hardware.ts";
import { libkmodProbe } from "./libkmod.ts";

export const HERE = "/.kmodtrim-boot";
export const GUEST_INIT = `${HERE}/init.sh`;

/** What the agent is to do in the guest. */
export interface Tasks {
  workload?: Buffer;
  /** The script that prints a profile. */
  capture?: string;
  /** Changes the copy, before the agent goes into it. A root in memory gets what this writes, but loses no file. */
  adapt?(copy: Image): void;
}

interface Init {
  path: string;
  /** How to know that the boot is over. */
  kind: "systemd" | "inittab" | "unknown";
}

/** The image's init. It refuses an image in which the agent's scripts could not run. */
export function findInit(image: Image): Init {
  const isFile = (path: string): boolean => image.stat(path)?.type === "file";
  const path = [...(image.format.isInitramfs ? ["/init"] : []), "/sbin/init", "/etc/init", "/bin/init", "/init"].find(
    isFile,
  );
  if (path === undefined)
    throw new Refusal(
      "cannot-boot",
      `${image.describe("/sbin/init")} is missing, so nothing can boot`,
      "install an init, or use kmodtrim check",
    );
  const missing = [
    ...(isFile("/bin/sh") ? [] : ["/bin/sh"]),
    ...["cat", "mount", "sleep"].filter((tool) => !hasProgram(image, tool)),
  ];
  if (missing.length > 0) {
    throw new Refusal(
      "cannot-boot",
      `${image.name} lacks ${missing.join(", ")}, which boot needs to watch it`,
      "add busybox, or use kmodtrim check",
    );
  }
  const program = baseName(image.realPath(path));
  if (program === "systemd") return { path, kind: "systemd" };
  const readsInittab = program.startsWith("busybox") || (isFile("/etc/inittab") && !/procd|runit/.test(program));
  return { path, kind: readsInittab ? "inittab" : "unknown" };
}

/** Notes in `copy`, which has the subject's files, all that the guest needs beyond them. */
export function installAgent(copy: Image, { image, kernel, notes }: Subject, layout: Layout, tasks: Tasks): void {
  const init = findInit(image);
  const config = kernelOptions(image, kernel);
  tasks.adapt?.(copy);
  for (const name of ["common", "init", "agent", "modprobe"]) {
    copy.write(`${HERE}/${name}.sh`, readAsset(`templates/boot/${name}.sh`), 0o755);
  }
  for (const folder of [`${HERE}/dev`, `${HERE}/proc`, `${HERE}/tracing`, "/dev", "/proc", "/sys"])
    copy.makeFolder(folder);
  // On the device, the initramfs or the kernel mounts /dev; neither does so for a root in memory.
  const wouldHaveDev = kernel.initramfs !== undefined || !config || config.get("CONFIG_DEVTMPFS_MOUNT") === "y";
  const mountsDev = init.kind !== "inittab" || (!layout.root && wouldHaveDev && !image.format.isInitramfs);
  copy.write(`${HERE}/settings`, `init=${init.path}\ninit_kind=${init.kind}\nmounts_dev=${mountsDev}\n`);
  if (tasks.workload) copy.write(`${HERE}/workload`, tasks.workload, 0o755);
  if (tasks.capture) copy.write(`${HERE}/capture.sh`, tasks.capture);
  const probe = libkmodProbe(image, kernel.architecture);
  if (probe !== undefined) copy.write(`${HERE}/probe`, probe);
  wrapModprobe(copy, config?.get("CONFIG_MODPROBE_PATH") || "/sbin/modprobe");

  if (init.kind === "inittab") copy.write("/etc/inittab", withAgent(image.readText("/etc/inittab")));
  if (init.kind === "unknown") notes.push(`${init.path} does not tell when it is done, so it was given 10 seconds`);
  for (const [path, dropIn] of mountUnitDropIns(layout, image.mounts)) copy.write(path, dropIn);
  const fstab = image.readText("/etc/fstab");
  const { text, leftOut } = adaptFstab(fstab ?? "", layout, image.mounts);
  if (fstab !== undefined || text !== "") copy.write("/etc/fstab", text);
  if (leftOut.length > 0) notes.push(`not mounted, as QEMU lacks their devices or servers: ${someOf(leftOut)}`);
}

/** kmod and busybox go by the name that they are called by, so the real one keeps it, in another folder. */
function wrapModprobe(copy: Image, kernelsPath: string): void {
  const paths = [kernelsPath, ...programPaths(copy, "modprobe")].filter((path) => copy.stat(path)?.type === "file");
  const real = paths[0] && copy.realPath(paths[0]);
  if (!real) return;
  const same = paths.filter((path) => copy.realPath(path) === real);
  if (baseName(real) === "modprobe") copy.write(`${HERE}/real/modprobe`, copy.read(real) as Buffer, 0o755);
  else copy.symlink(`${HERE}/real/modprobe`, real);
  for (const path of same) copy.symlink(path, `${HERE}/modprobe.sh`);
}

/** Both inits start `once` entries after the boot scripts. Only SysV's has run levels; busybox's has a default. */
function withAgent(inittab = "::sysinit:/etc/init.d/rcS"): string {
  const isSysV = /^[^#:\n]+:\d+:(?:initdefault|wait):/m.test(inittab) && !/^::/m.test(inittab);
  return `${inittab}\n${isSysV ? "kmt:12345" : ":"}:once:${HERE}/agent.sh\n`;
}

/** A workload, as the guest can run it: a script saved on Windows would fail there for its line ends alone. */
export function readWorkload(path: string): Buffer {
  const bytes = readUserFile(path, LIMITS.databaseBytes);
  const head = bytes.toString("latin1", 0, 4);
  // A script with a zero byte carries an archive.
  if (head === "\x7fELF" || (head.startsWith("#!") && bytes.includes(0))) return bytes;
  const text = decodeText(bytes).trimStart();
  if (text === "") throw new Refusal("bad-input", `${path} is empty`, "write the commands to try into it");
  return Buffer.from(text.startsWith("#!") ? text : `#!/bin/sh\n${text}`);
}
