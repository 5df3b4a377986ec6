import { table } from "../../support/look-up.ts";
import { meaningfulLines } from "../../support/text.ts";
import { crypto, guessed, may, type Need, named } from "../core/need.ts";
import { at, type Reason } from "../core/reason.ts";
import { deviceNeeds } from "../kinds/devices.ts";
import { filesystemNeeds, LOOP } from "../kinds/filesystems.ts";
import { linkNeeds } from "../kinds/links.ts";
import { RAID, USUAL_CRYPT, VERITY } from "../kinds/volumes.ts";
import { readPaths } from "../programs/entry-needs.ts";
import type { Survey } from "../survey/survey.ts";

/** The value is looked at, not passed, since it may be a parameter itself: `bootargs=root=/dev/nfs`. */
const PARAMETER = /(?<![\w.-])([\w.-]{1,64})(?==["']?([^\s"';]{0,1024}))/g;

const mount = (type: string, survey: Survey, options = ""): Need[] => filesystemNeeds(type, options, survey);

/** By name, with `_` for `-` and without `rd.`. */
const needsOf = table<(value: string, survey: Survey) => Need[]>({
  modules_load: (value) => named(...(value.match(/[^,]+/g) ?? [])),
  "driver.pre driver.post modules rdloaddriver earlymodules": (value) => may(...value.split(",")),
  "rootfstype mount.usrfstype": (value, survey) => mount(value, survey),
  "rootflags mount.usrflags": (value, survey) => mount("none", survey, value),
  "root mount.usr resume": (value, survey) =>
    /^(\/dev\/nfs|nfs4?:)/.test(value) ? mount("nfs", survey) : deviceNeeds(survey, value),
  nfsroot: (value, survey) => (value ? mount("nfs", survey, value) : []),
  "systemd.mount_extra": (value, survey) => mount(value.split(":")[2] || "auto", survey, value.split(":")[3]),
  "systemd.volatile overlayroot": (value, survey) =>
    /overlay|tmpfs|device/.test(value) ? mount("overlay", survey) : [],
  boot: (value, survey) =>
    /^(live|casper)$/.test(value)
      ? [...LOOP, ...mount("squashfs,overlay,iso9660,vfat", survey)]
      : mount(value === "overlay" ? value : "", survey),
  "luks.uuid luks.name luks.data cryptdevice cryptopts cryptroot": () => USUAL_CRYPT,
  "roothash usrhash": () => VERITY,
  "lvm.lv lvm.vg": () => may("devname:mapper/control"),
  "md md.uuid": (value) => (value.length > 1 ? RAID : []),
  "dm_mod.create": () => guessed([...VERITY, ...USUAL_CRYPT]),
  "zswap.compressor": (value) => crypto(value),
  "zswap.zpool": (value) => may(`zpool-${value}`),
  netconsole: () => may("netconsole"),
});

export function readCommandLines(survey: Survey): void {
  for (const { text, place } of survey.system.bootLines()) addParameters(survey, { kind: "cmdline", ...place }, text);
  for (const { path, text } of survey.files.unread(
    "overlayroot",
    "/etc/overlayroot.conf",
    "/etc/overlayroot.local.conf",
  ))
    for (const line of meaningfulLines(text)) addParameters(survey, at("cmdline", path, line.number), line.text);
  const own = survey.system.kernelOption(survey.catalog, "CONFIG_CMDLINE");
  if (own) addParameters(survey, { kind: "cmdline", from: `CONFIG_CMDLINE of ${survey.catalog.version}` }, own);
}

function addParameters(survey: Survey, reason: Reason, line: string): void {
  for (const [, written = "", value] of line.matchAll(PARAMETER)) {
    if (!value || value.includes("$")) continue;
    const name = written.replace(/^rd\./, "").replaceAll("-", "_");
    if (name === "systemd.wants" || name === "systemd.unit") survey.queue.service(value, reason);
    else if (name === "console") readPaths(survey, value.startsWith("ttyUSB") ? [`/dev/${value}`] : [], reason);
    else if (name === "init" || name === "systemd.run") survey.queue.command(value, reason);
    else
      survey.add(
        reason,
        /^(vlan|bond|bridge|team)$/.test(name) ? linkNeeds(name) : (needsOf(name)?.(value, survey) ?? []),
      );
  }
}
