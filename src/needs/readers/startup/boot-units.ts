// The units that start with no other asking for them.
import { meaningfulLines } from "../../../support/text.ts";
import { isVendors } from "../../../system/files/ownership.ts";
import { isFirstBoot, systemdProgram } from "../../../system/init.ts";
import { presetLinks } from "../../../system/presets.ts";
import { escapedPath, stemOf } from "../../../system/unit-files.ts";
import { may } from "../../core/need.ts";
import { at, type Reason } from "../../core/reason.ts";
import type { Survey } from "../../survey/survey.ts";
import { addMount } from "../storage/mounts.ts";

const BOOT_TARGETS = "default sysinit basic multi-user local-fs remote-fs sockets timers paths".split(" ");
/** Hardware reaches targets such as bluetooth.target, and a mount by any means starts what its unit wants. */
const MAY_COME = /\.(target|device|mount|automount|swap|slice|scope)\.(wants|requires|upholds|d)$/;
/** The services that generators start for rc.local, a disk, a terminal or a kernel parameter. */
const GENERATED =
  /^(rc-local|(systemd-(cryptsetup|veritysetup|integritysetup|fsck|makefs|mkswap|growfs|zram-setup|hibernate-resume)|(serial-)?getty)@.+)\.service\.(wants|requires|upholds|d)$/;
/** D-Bus starts a service by its `dbus-` alias, and a mount unit is like a `noauto` line of fstab. */
const WAITS = /^dbus-.*\.service$|\.(mount|automount|swap)$/;
const VOLUME_TABLES = { crypttab: "cryptsetup", veritytab: "veritysetup", integritytab: "integritysetup" };

export function startSystemd(survey: Survey): void {
  const { system } = survey;
  const program = systemdProgram(system);
  const units = system.units();
  if (program) {
    // PID 1 loads these itself, before udev runs. Those for virtual machines come with their hardware.
    const own = may("autofs4", "ipv6", "unix", "ip_tables", "dmi-sysfs", "fs-efivarfs");
    survey.add({ kind: "systemd", from: program }, own);
    const from = signOfEsp(survey);
    if (from) addMount(survey, { kind: "systemd", from, optional: true }, { source: "", type: "vfat", options: "" });
    if (isFirstBoot(system)) units.install(presetLinks(survey.image, units));
  }
  for (const target of BOOT_TARGETS)
    survey.queue.service(`${target}.target`, { kind: "unit", from: program ?? "/etc/systemd/system" });
  for (const [name, place] of units.entries()) {
    // A preset's line is no entry of a unit folder.
    const isEntry = place.from.endsWith(`/${name}`);
    if (isEntry && isVendors(place.from)) continue;
    const isSure = isEntry && /\.(target|device)\.[^d]\w+$/.test(name);
    if (MAY_COME.test(name) || GENERATED.test(name))
      survey.queue.service(stemOf(name), { kind: "unit", ...place, optional: !isSure });
    else if (WAITS.test(name)) survey.queue.service(name, { kind: "unit", ...place, optional: !isEntry });
  }
  startGeneratedUnits(survey);
}

/** systemd mounts the EFI system partition by its type, with no line in fstab: at an empty /boot, or else at /efi. */
function signOfEsp({ image, system }: Survey): string | undefined {
  const signs = ["/efi", "/boot/efi", "/boot/EFI", "/boot/loader/loader.conf", "/usr/lib/systemd/boot/efi"];
  const isFree = (): boolean =>
    image.stat("/boot")?.type === "folder" &&
    image.list("/boot").every((name) => name.startsWith(".")) &&
    !system.fstab().some(({ target }) => /^\/boot\/?$/.test(target)) &&
    ["/usr/lib", "/lib"].some((root) => image.stat(`${root}/systemd/system-generators/systemd-gpt-auto-generator`));
  return signs.find((path) => image.stat(path)) ?? (isFree() ? "/boot" : undefined);
}

/** What these units do is read from the tables that they are made of. Only drop-ins and links add to that. */
function startGeneratedUnits(survey: Survey): void {
  const units = survey.system.units();
  const start = (name: string, reason: Reason): void => {
    if (units.isExtended(name)) survey.queue.service(name, { ...reason, optional: true });
  };
  for (const { path, mounts } of survey.system.mountTables()) {
    for (const { source, target, type, options, fields, line } of mounts) {
      const reason = at("fstab", path, line.number);
      start(type === "swap" ? `${escapedPath(source)}.swap` : `${escapedPath(target)}.mount`, reason);
      if (options.includes("x-systemd.automount")) start(`${escapedPath(target)}.automount`, reason);
      if (Number(fields[5]) > 0)
        start(target === "/" ? "systemd-fsck-root.service" : `systemd-fsck@${escapedPath(source)}.service`, reason);
      if (options.includes("x-systemd.makefs")) start(`systemd-makefs@${escapedPath(source)}.service`, reason);
      if (options.includes("x-systemd.growfs")) start(`systemd-growfs@${escapedPath(target)}.service`, reason);
    }
  }
  for (const [table, tool] of Object.entries(VOLUME_TABLES)) {
    for (const { text, number } of meaningfulLines(survey.image.readText(`/etc/${table}`) ?? ""))
      start(`systemd-${tool}@${escapedPath(text.split(/\s/)[0] ?? "")}.service`, at(table, `/etc/${table}`, number));
  }
}
