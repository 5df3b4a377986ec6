import type { PackageFile } from "../debian/emlog-package.ts";
import { EARLY_UNITS, editInittab, INITTAB, inittabLines, UNITS } from "../device/files.ts";
import type { Image } from "../image/image.ts";
import { readAsset } from "../support/assets.ts";
import type { Warn } from "../support/warnings.ts";
import { systemdProgram } from "../system/init.ts";
import type { System } from "../system/system.ts";

export const NODES_SCRIPT = "/usr/sbin/emlog-nodes";
const RCS = "/etc/init.d/rcS";
const INITTAB_LINE = `::sysinit:${NODES_SCRIPT}`;
const BOOT_ORDER = "/etc/init.d/.depend.boot";

const template = (name: string): string => readAsset(`templates/emlog/${name}`);

/** Buildroot's rcS, and those modelled on it, start /etc/init.d/S??* in order. */
function runsNumberedScripts(image: Image): boolean {
  return /^[^#\n]*\/etc\/init\.d\/S[?*[]/m.test(image.readText(RCS) ?? "");
}

/** The files that load emlog and make its nodes at boot. The script comes first, as it marks the rest as ours. */
export function bootFiles(image: Image): PackageFile[] {
  return [
    { path: NODES_SCRIPT, content: template("emlog-nodes"), mode: 0o755 },
    { path: "/etc/modules-load.d/emlog.conf", content: "emlog\n" },
    { path: `${UNITS}/emlog.service`, content: template("emlog.service") },
    { path: `${EARLY_UNITS}/emlog.service`, target: "../emlog.service" },
    { path: "/etc/init.d/emlog", content: template("init-script"), mode: 0o755 },
    ...(runsNumberedScripts(image) ? [{ path: "/etc/init.d/S00emlog", target: "emlog" }] : []),
    { path: "/etc/kernel/postrm.d/emlog", content: template("kernel-postrm"), mode: 0o755 },
  ];
}

/** Enters the script into the boot order of SysV and busybox init, in files that the package can't own. */
export function enableAtBoot(system: System, hasLogs: boolean, warn: Warn): void {
  const { image } = system;
  const hasRcFolder = image.stat("/etc/rcS.d")?.type === "folder";
  if (hasRcFolder) enableInSysV(image);
  const init = image.realPath("/sbin/init");
  const isBusybox = init.endsWith("/busybox") || /^[ \t]*[\w/]*::sysinit:/m.test(image.readText(INITTAB) ?? "");
  // Debian's rcS is SysV's own, and Yocto's for busybox names the folder.
  const runsRcFolder = hasRcFolder && (!isBusybox || /rcS\.d|\/rc S/.test(image.readText(RCS) ?? ""));
  const isCalled = [RCS, "/init"].some((path) => image.read(path)?.includes(NODES_SCRIPT));
  if (runsNumberedScripts(image) || runsRcFolder || isCalled) return;

  const advice = `call ${NODES_SCRIPT} there, after the mounts and before the services`;
  if (isBusybox && editInittab(image, withInittabLine)) {
    if (hasLogs && image.stat(RCS))
      warn("emlog-not-started", `the logs are made after ${RCS} has run; if that starts a service, ${advice}`);
  } else if (isBusybox || (hasLogs && !systemdProgram(system))) {
    warn(
      "emlog-not-started",
      `nothing in ${image.name} would make emlog's logs at boot; find its start-up script, and ${advice}`,
    );
  }
}

function enableInSysV(image: Image): void {
  // insserv renumbers the link.
  if (!image.list("/etc/rcS.d").some((name) => /^[SK]\d\demlog$/.test(name)))
    image.symlink("/etc/rcS.d/S99emlog", "../init.d/emlog");

  // Where insserv has written this file, startpar runs only the scripts that it names.
  const order = image.readText(BOOT_ORDER) ?? "";
  const targets = /^TARGETS =(.*)$/m.exec(order)?.[1]?.match(/\S+/g);
  if (!targets || targets.includes("emlog")) return;
  const earlier = targets.filter((name) => /^(mountall|checkroot|kmod$|udev$)/.test(name));
  image.write(
    BOOT_ORDER,
    `${order.replace(/^TARGETS =.*/m, "$& emlog").trimEnd()}\n${["emlog:", ...earlier].join(" ")}\n`,
  );
}

/** busybox runs every sysinit line, in order, before any other. With no inittab it has defaults, which one would end. */
function withInittabLine(text: string): string {
  if (inittabLines(NODES_SCRIPT).test(text)) return text;
  const lines = text.split("\n");
  lines.splice(lines.findLastIndex((line) => /^\s*[\w/]*:\w*:sysinit:/.test(line)) + 1, 0, INITTAB_LINE);
  return lines.join("\n") + (lines.at(-1) === INITTAB_LINE ? "\n" : "");
}
