import { table } from "../../support/look-up.ts";
import { meaningfulLines, quoted } from "../../support/text.ts";
import {
  DISK_CLIENTS,
  isServersFolder,
  isSwitchedOff,
  type KernelParameter,
  type Protocol,
  parseKernelParameters,
  protectionsOf,
  protocolOf,
  typeInRoot,
} from "../../syntax/boot-loaders/kernel-parameters.ts";
import { isOpen, TOO_MANY_VALUES } from "../../syntax/boot-loaders/variables.ts";
import { crypto, family, guessed, matching, may, type Need, named } from "../core/need.ts";
import { at, type Reason, sourceText } from "../core/reason.ts";
import { deviceNeeds } from "../kinds/devices.ts";
import { filesystemNeeds, LOOP } from "../kinds/filesystems.ts";
import { linkNeeds } from "../kinds/links.ts";
import { COMPOSEFS, liveNeeds, RAID, USUAL_CRYPT, untoldFilesystemNeeds, VERITY } from "../kinds/volumes.ts";
import { readPaths } from "../programs/devices.ts";
import type { Survey } from "../survey/survey.ts";

/** The items of a list with commas that have no variable. */
const knownIn = (list: string): string[] => list.split(",").filter((item) => item !== "" && !isOpen(item));

const mount = (type: string, survey: Survey, options = ""): Need[] =>
  filesystemNeeds(knownIn(type).join(","), knownIn(options).join(","), survey);

const MAPPER = may("devname:mapper/control");

/** By name, with `_` for `-` and without `rd.`. A value may still have variables. */
const needsOf = table<(value: string, survey: Survey) => Need[]>({
  modules_load: (value) => named(...knownIn(value)),
  "driver.pre driver.post modules rdloaddriver rdinsmodpost earlymodules": (value) => may(...knownIn(value)),
  "rootfstype mount.usrfstype": (value, survey) => mount(value, survey),
  "rootflags mount.usrflags": (value, survey) => mount("none", survey, value),
  "root netroot": (value, survey) => [
    ...deviceNeeds(survey, value.replace(/^(block|live):/, "")),
    ...guessed(mount(typeInRoot(value) ?? "", survey)),
    ...(/^live(net)?:/.test(value) ? liveNeeds(survey, true) : []),
  ],
  "mount.usr": (value, survey) => [...deviceNeeds(survey, value), ...untoldFilesystemNeeds("usr", survey)],
  "resume rootfallback systemd.swap_extra": (value, survey) => deviceNeeds(survey, value),
  "systemd.mount_extra": (value, survey) => {
    const [source = "", , type = "", options] = value.split(":");
    return [...deviceNeeds(survey, source), ...mount(knownIn(type).join(",") || "auto", survey, options)];
  },
  "systemd.volatile overlayroot": (value, survey) =>
    /overlay|tmpfs|device|crypt|\$/.test(value) ? mount("overlay", survey) : [],
  "overlay overlaytmpfs rootovl live.overlay.overlayfs": () => may("fs-overlay"),
  boot: (value, survey) =>
    /^(live|casper)$/.test(value)
      ? liveNeeds(survey, false)
      : mount(/^(overlay|zfs)$/.test(value) ? value : "", survey),
  "live.image live.dir live.squashimg live.ram live.overlay": (_, survey) => liveNeeds(survey, true),
  "dm_verity_root_hash dm_verity_oncorruption": () => VERITY,
  "systemd.verity": () => guessed(VERITY),
  persistence_encryption: (value) => (value.includes("luks") ? USUAL_CRYPT : []),
  "live.overlay.thin": () => may("dm_thin_pool"),
  "live.overlay.cowfs": (value, survey) => guessed(mount(value, survey)),
  "modloop archisolabel archisobasedir": () => guessed([...LOOP, ...may("fs-squashfs")]),
  "luks.uuid luks.name luks.data cryptdevice cryptopts cryptroot": () => USUAL_CRYPT,
  // The key's file is on a device of its own, often a stick.
  "luks.key cryptkey": (value, survey) => (value.includes(":") ? guessed(mount("vfat,ext4", survey)) : []),
  "composefs ostree.prepare_root.composefs": (value) => (value === "maybe" ? guessed(COMPOSEFS) : COMPOSEFS),
  // Some releases use composefs unasked, wherever the deployment has its file.
  ostree: () => guessed(COMPOSEFS),
  "lvm.lv lvm.vg": () => MAPPER,
  "md md.uuid": (value) => (value.length > 1 ? RAID : []),
  "dm.uuid": () => [...MAPPER, ...may("dm_mirror", "dm_raid"), ...RAID],
  multipath: () => [
    ...may("dm_multipath", "dm_round_robin", "dm_service_time", "dm_queue_length"),
    ...matching("scsi_dh_*"),
  ],
  "dm_mod.create": () => guessed([...VERITY, ...USUAL_CRYPT]),
  "ubi.mtd": () => may("ubi"),
  "zswap.compressor": (value) => crypto(value),
  "zswap.zpool": (value) => may(`zpool-${value}`),
  // The initramfs tests every algorithm, and stops the boot if one is missing.
  fips: () => [...family("crypto-*"), ...may("tcrypt")],
  "masterkey masterkeytype evmkey": () => may("trusted", "encrypted_keys"),
  ecryptfskey: () => may("fs-ecryptfs", "encrypted_keys"),
  dasd: () => matching("dasd_*"),
  zfcp: () => may("zfcp", "sd_mod"),
  "znet s390x_net": () => [...matching("qeth*"), ...may("ctcm", "lcs")],
  // DHCP clients use a packet socket.
  ip: () => may("net-pf-17"),
  wireguard: () => guessed(linkNeeds("wireguard")),
  netconsole: () => may("netconsole"),
});

/** The parameters whose value picks a module or a program. The way to the root has its own fall-back. */
const PICKS =
  /^(modules_load|driver\.(pre|post)|(early)?modules|rdloaddriver|rdinsmodpost|mount\.usrfstype|zswap\.(compressor|zpool)|init|systemd\.(wants|unit|run))$/;

export function readCommandLines(survey: Survey): void {
  for (const { text, place, isUnfilled } of survey.system.bootLines()) {
    const reason = { kind: "cmdline", ...place };
    if (isUnfilled) survey.warnOnce("unread-boot-file", reason, `${TOO_MANY_VALUES}; name its modules with --keep`);
    addParameters(survey, reason, text);
  }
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
  for (const parameter of parseKernelParameters(line)) {
    const { value } = parameter;
    const name = parameter.name.replace(/^rd\./, "");
    if (isSwitchedOff(value)) continue;
    // What has a variable is often a template among several, for a way to boot that isn't used.
    const add = (needs: Need[]): void =>
      survey.add(reason, isOpen(value) && !PICKS.test(name) ? guessed(needs) : needs);
    add(needsOf(name)?.(value, survey) ?? []);
    add(remoteNeeds(parameter, survey));
    add(protectionNeeds(parameter, survey));
    if (/^(vlan|bond|bridge|team)$/.test(name)) add(value === "1" ? guessed(linkNeeds(name)) : linkNeeds(name));
    else if (name === "console" && /^tty(USB|GS)/.test(value))
      readPaths(survey, [`/dev/${value.split(",")[0]}`], reason);
    else if (isOpen(value)) warnOfOpen(survey, reason, name, value);
    else if (name === "systemd.wants" || name === "systemd.unit") survey.queue.service(value, reason);
    else if (name === "init" || name === "systemd.run") survey.queue.command(value, reason);
  }
  // A command with arguments is in quotes.
  for (const [, command = ""] of line.matchAll(/systemd\.run=\\?"([^"\\$]*)\\?"/g))
    survey.queue.command(command, reason);
}

function warnOfOpen(survey: Survey, reason: Reason, name: string, value: string): void {
  const open = quoted(value.split(",").filter(isOpen).join(","));
  // A script and its compiled form say the same.
  if (PICKS.test(name) && survey.seen.isFirst(`parameter ${name} ${open}`))
    survey.warn(
      "run-time-module",
      `${sourceText(reason)}: no boot file gives the value of ${open} in ${name.replace("_", "-")}=; name the modules that it stands for with --keep`,
    );
}

function protectionNeeds(parameter: KernelParameter, survey: Survey): Need[] {
  return protectionsOf(parameter).flatMap(({ volume, layer, isSure }) => {
    const isSystems = volume === "root" || volume === "usr";
    const sealed = isSystems && layer === "verity" ? untoldFilesystemNeeds(volume, survey) : [];
    const needs = [...(layer === "verity" ? VERITY : USUAL_CRYPT), ...sealed];
    return isSure ? needs : guessed(needs);
  });
}

/** The client of the protocol that a parameter reaches the root by. */
function remoteNeeds(parameter: KernelParameter, survey: Survey): Need[] {
  const clientOf = (protocol: Protocol, options = ""): Need[] => {
    if (protocol === "nfs" || protocol === "cifs") return mount(protocol, survey, options);
    if (protocol === "dhcp") return guessed((["nfs", "nbd", "iscsi"] as const).flatMap((each) => clientOf(each)));
    const { modules = [], extras = [] } = DISK_CLIENTS[protocol] ?? {};
    return may(...modules, ...extras);
  };
  const protocol = protocolOf(parameter);
  // NFS's options follow its folder, after a comma or a colon.
  const options = parameter.value.replace(/^[^/]*\/[^:,]*[:,]?/, "");
  if (protocol) return [...clientOf(protocol, options), ...may("net-pf-17")];
  return isServersFolder(parameter) ? guessed(clientOf("nfs", options)) : [];
}
