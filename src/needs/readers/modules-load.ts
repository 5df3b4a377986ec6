import { configFiles } from "../../modules/config-files.ts";
import { MODULE_FILE, moduleName } from "../../modules/names.ts";
import { baseName } from "../../support/file-names.ts";
import { meaningfulLines, quoted } from "../../support/text.ts";
import { isOpen } from "../../syntax/boot-loaders/variables.ts";
import { parseFstab } from "../../syntax/fstab.ts";
import { parseShell } from "../../syntax/shell/parse.ts";
import { dracutFiles } from "../../system/boot/dracut.ts";
import { type Listed, listedWords } from "../../system/boot/listed-words.ts";
import { isLeftOver } from "../../system/files/find.ts";
import { isVendors } from "../../system/files/ownership.ts";
import { guessed, matching, may, type Need, named } from "../core/need.ts";
import { at } from "../core/reason.ts";
import { deviceNeeds } from "../kinds/devices.ts";
import { filesystemNeeds } from "../kinds/filesystems.ts";
import type { Survey } from "../survey/survey.ts";

/** Files in shell syntax, each kind with the variables that list modules. */
const LISTS: [variables: RegExp, ...globs: string[]][] = [
  [/^MODULES$/, "/etc/mkinitcpio*.conf", "/etc/mkinitcpio.conf.d/*.conf"],
  // OpenRC has a list for each release, as in `modules_6_1_0_18_amd64`, and a file for each runlevel.
  [
    /^(modules(_\w+)?|MODULES)$/,
    "/etc/rc.conf",
    "/etc/rc.conf.d/*.conf",
    "/etc/conf.d/modules",
    "/etc/conf.d/modules.*",
  ],
  [/^(INITRD_MODULES|MODULES_LOADED_ON_BOOT)$/, "/etc/sysconfig/kernel"],
];
const DRACUT_LISTS = /^((add_|force_)?drivers|filesystems|install_(optional_)?items|add_device|add_fstab)$/;

/** Those of Alpine's mkinitfs that have every driver of a kind, of which the hardware's evidence tells the right ones. */
const GENERAL_FEATURES =
  /^(ata|base|cdrom|dhcp|ena|floppy|https|keymap|kms|mmc|network|nvme|phy|raid|scsi|usb|virtio|xenpci)$/;

const OPENWRT_LISTS = ["/etc/modules.d/*", "/etc/modules-boot.d/*"];

/** The modules that are listed to be loaded at boot, or to be put in the initramfs. */
export function readModuleLists(survey: Survey): void {
  const { image } = survey;
  // Debian links modules-load.d/modules.conf to /etc/modules.
  const dropIns = configFiles(image, "modules-load.d").filter(
    (file) => image.realPath(file.path) !== image.realPath("/etc/modules"),
  );
  const lists = [
    ...survey.files.unread(
      "modules",
      "/etc/modules",
      "/etc/initramfs-tools/modules",
      "/conf/modules",
      "/etc/modules.autoload.d/*",
    ),
    ...dropIns,
  ];
  // A package lists what it can use, whether or not this kernel has it.
  const offers = survey.files.unread("modules", "/usr/share/initramfs-tools/modules.d/*", ...OPENWRT_LISTS);
  for (const file of [...lists, ...offers]) {
    for (const line of meaningfulLines(file.text, "#;")) {
      const [name = ""] = line.text.split(/[\s#]/);
      survey.add(
        at("modules-load", file.path, line.number),
        offers.includes(file) ? may(MODULE_FILE.test(name) ? moduleName(name) : name) : named(name),
      );
    }
  }
  for (const [variables, ...globs] of LISTS) {
    const files = survey.files.unread("modules", ...globs).filter(({ path }) => !isLeftOver(path));
    for (const listed of listedWords(files, variables)) addListed(survey, listed, listedModule);
  }
  for (const listed of listedWords(dracutFiles(image), DRACUT_LISTS))
    addListed(survey, listed, (word) => dracutNeeds(survey, listed.name, word));
  readFeatures(survey);
}

function addListed(survey: Survey, { words, place, isCutShort }: Listed, needsOf: (word: string) => Need[]): void {
  const reason = { kind: "modules-load", ...place };
  survey.add(reason, words.filter((word) => !isOpen(word)).flatMap(needsOf));
  const warn = (cause: string): void =>
    survey.warnOnce("run-time-module", reason, `${cause}; name the modules that it stands for with --keep`);
  const open = words.find((word) => isOpen(word) && needsOf(word).length > 0);
  if (isCutShort) warn("a quote or a bracket is never closed, so the rest can't be read");
  else if (open && !isVendors(place.from)) warn(`the value of ${quoted(open)} is not in the file`);
}

/** A name, a file, or after `=` a folder. mkinitcpio has `name?` for one that may be absent, and OpenRC `name:alias`. */
function listedModule(word: string): Need[] {
  if (word.startsWith("=")) return matching(`${word.replace(/^=|\/$/g, "")}/`);
  return word.split(",").flatMap((item) => may(item, moduleName(item.replace(/\?$|:.*/, ""))));
}

function dracutNeeds(survey: Survey, list: string, word: string): Need[] {
  if (list === "add_device") return deviceNeeds(survey, word);
  if (list.startsWith("install_")) return MODULE_FILE.test(word) ? may(moduleName(word)) : [];
  if (list === "filesystems") return [...may(word), ...guessed(filesystemNeeds(word, "", survey))];
  if (list !== "add_fstab") return listedModule(word);
  const mounts = survey.files.unread("fstab", word).flatMap(({ text }) => parseFstab(text));
  return guessed(mounts.flatMap(({ type, options }) => filesystemNeeds(type, options, survey)));
}

/** Each feature that Alpine's mkinitfs builds an initramfs with is a list of modules' paths. */
function readFeatures(survey: Survey): void {
  const settings = survey.files.unread("modules", "/etc/mkinitfs/mkinitfs.conf");
  const features = listedWords(settings, /^features$/).flatMap(({ words }) => words);
  const lists = features.flatMap((name) =>
    GENERAL_FEATURES.test(name) ? [] : `/etc/mkinitfs/features.d/${name}.modules`,
  );
  for (const { path, text } of survey.files.unread("modules", ...lists))
    for (const line of meaningfulLines(text))
      survey.add(at("modules-load", path, line.number), matching(line.text.replace(/\.ko\S*$/, "")));
}

/** What modprobe.d's `install` lines run. The plan follows their plain `modprobe` calls itself. */
export function readInstallLines(survey: Survey): void {
  const { config, modules } = survey.catalog;
  for (const { pattern, command, place } of config.directives) {
    const runsMore = parseShell(command ?? "").some(
      ({ words: [head = ""] }) => !/^(modprobe|insmod|true|false|exit|[:{}])$/.test(baseName(head)),
    );
    if (!command || !runsMore) continue;
    const run = (text: string): void => survey.queue.command(text, { kind: "install", ...place, optional: true });
    if (modules.has(pattern)) survey.onceLoaded([pattern], () => run(command));
    // Anything may ask for a name that is no module.
    else run(command.replace(/(?<![\w/])(?:[\w/]*\/)?(modprobe|insmod)(?=\s)/g, ":"));
  }
}
