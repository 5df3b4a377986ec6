import type { Image } from "../../image/image.ts";
import { BOOT_FOLDERS } from "../../modules/device-trees.ts";
import { baseName, parentOf } from "../../support/file-names.ts";
import { LIMITS } from "../../support/limits.ts";
import { sectionsOf } from "../../syntax/boot-loaders/efi-program.ts";
import { FSTAB, type FstabEntry } from "../../syntax/fstab.ts";
import { existing, matchingPaths } from "../files/find.ts";
import { readMenu } from "./menus.ts";
import { DEBIAN_ADDITIONS, readAutoboot, readRaspberryPi } from "./raspberry-pi.ts";
import { emptySetup, type Setup } from "./setup.ts";
import { readEnvironment, readScript } from "./u-boot.ts";

const EXTLINUX = ["extlinux/extlinux.conf", "extlinux.conf", "syslinux/syslinux.cfg"];
const OTHER_MENUS = ["loader/entries/*.conf", "grub*/grub.cfg", "EFI/*/grub.cfg"];
const ENVIRONMENTS = /env\.txt$|^(overlays\.txt|config\.ini)$/i;
/** These may name what is never loaded: scripts, the environment that U-Boot saved, and Radxa's list of interfaces. */
const SCRIPTS = /\.(scr|scr\.uimg|env)$|^(boot\.(cmd|ini)|hw_intfc\.conf)$/i;
/** Debian's u-boot-menu writes extlinux.conf anew from this at each upgrade. */
const U_BOOT_MENU = "/etc/default/u-boot";

export function readBootSetups(image: Image, fstab: readonly FstabEntry[]): Setup[] {
  const tops = bootFolders(image, fstab);
  const below = (names: readonly string[]): string[] => tops.flatMap((top) => names.map((name) => `${top}/${name}`));
  const inTops = (pattern: RegExp): string[] =>
    tops.flatMap((top) => image.list(top).flatMap((name) => (pattern.test(name) ? [`${top}/${name}`] : [])));
  const files = (...paths: string[]): string[] => existing(image, paths);

  const configs = files(...inTops(/^(config|tryboot)\.txt$/i));
  const slots = configs.filter((path) => /^config/i.test(baseName(path))).length;
  const menus = [...below(EXTLINUX), ...below(OTHER_MENUS).flatMap((glob) => matchingPaths(image, glob))];
  return [
    ...configs.map((file) => readRaspberryPi(image, parentOf(file), file)),
    ...files(DEBIAN_ADDITIONS).map(() => readRaspberryPi(image, "/boot/firmware", DEBIAN_ADDITIONS)),
    ...files(...inTops(/^autoboot\.txt$/i)).map((file) => readAutoboot(image, file, slots)),
    ...files("/extlinux/extlinux.conf", ...menus).flatMap((file) => readMenu(image, file)),
    ...files("/uEnv.txt", ...inTops(ENVIRONMENTS)).map((file) => readEnvironment(image, file)),
    ...files(U_BOOT_MENU, ...inTops(SCRIPTS)).map((file) => readScript(image, file)),
    ...tops.map((top) => readUnifiedImages(image, top)),
    absentBootPartition(image, fstab),
  ];
}

/** Raspberry Pi OS and Armbian, where only the boot partition says which overlays a board has. */
const KEEPS_OVERLAYS_THERE = ["/etc/rpi-issue", "/usr/bin/raspi-config", "/etc/armbian-release"];

/** Such as /uboot, /media/boot or /flash. To look into any other could wake the automount of a stick that is absent. */
const BOOT_LIKE = /^(\/[\w.-]{1,64}){0,3}\/(u-?boot|boot\w{0,16}|flash|firmware)\/?$/i;

/** The folders in which a boot loader's files may lie. */
function bootFolders(image: Image, fstab: readonly FstabEntry[]): string[] {
  const isUsed = (folder: string): boolean => image.list(folder).length > 0;
  const fat = fstab.flatMap(({ type, target }) => (/fat|msdos/.test(type) && BOOT_LIKE.test(target) ? [target] : []));
  const tops = new Set([...BOOT_FOLDERS, "/boot/uboot", ...fat].map((folder) => image.realPath(folder)));
  // U-Boot looks both at the top of a partition and in its folder `boot`.
  return [...tops].filter(isUsed).flatMap((top) => [top, ...[`${top}/boot`].filter(isUsed)]);
}

/** A root that was taken from its card. A disk warns by itself of a partition that it lacks. */
function absentBootPartition(image: Image, fstab: readonly FstabEntry[]): Setup {
  if (image.raw?.partition !== undefined || !KEEPS_OVERLAYS_THERE.some((path) => image.stat(path))) return emptySetup();
  const faults = fstab
    .filter(({ target }) => /^\/boot(\/firmware)?\/?$/.test(target) && image.list(target).length === 0)
    .map(({ target, line }) => ({
      place: { from: FSTAB, line: line.number },
      cause: `the boot partition at ${target} is not in the image, so its overlays and command line can't count`,
    }));
  return { ...emptySetup(), faults };
}

/** The command lines inside the unified kernel images of one boot folder, and inside their add-ons. */
function readUnifiedImages(image: Image, top: string): Setup {
  const folders = image.list(top).filter((name) => /^(efi|loader)$/i.test(name));
  const programs = folders
    .flatMap((folder) => [...image.walk(`${top}/${folder}`)])
    .flatMap(([path, { type }]) => (type === "file" && /\.efi$/i.test(path) ? [path] : []));
  const parameters = programs.flatMap((from) =>
    sectionsOf(image.read(from, LIMITS.initramfsBytes) as Buffer, ".cmdline").map((section) => ({
      text: section.toString("utf8", 0, LIMITS.configurationBytes).replace(/[\0\n]/g, " "),
      place: { from },
    })),
  );
  return { ...emptySetup(), parameters };
}
