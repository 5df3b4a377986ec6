import type { Image } from "../../image/image.ts";
import { BOOT_FOLDERS } from "../../modules/device-trees.ts";
import { baseName, parentOf } from "../../support/file-names.ts";
import { FSTAB, type FstabEntry } from "../../syntax/fstab.ts";
import { existing, matchingPaths } from "../files/find.ts";
import { readDeployment } from "./deployments.ts";
import { readMenu } from "./menus.ts";
import { DEBIAN_ADDITIONS, readAutoboot, readRaspberryPi } from "./raspberry-pi.ts";
import { emptySetup, type Setup } from "./setup.ts";
import { readUBoot } from "./u-boot.ts";
import { readUnifiedImages } from "./unified-images.ts";

const EXTLINUX = ["extlinux/extlinux.conf", "extlinux.conf", "syslinux/syslinux.cfg", "isolinux/isolinux.cfg"];
const OTHER_MENUS = ["loader/entries/*.conf", "grub*/grub.cfg", "EFI/*/grub.cfg"];
const ENVIRONMENTS = /env\.txt$|^(overlays\.txt|config\.ini)$/i;
/** These may name what is never loaded: scripts, the environment that U-Boot saved, and Radxa's list of interfaces. */
const SCRIPTS = /\.(scr|scr\.uimg|env)$|^(boot\.(cmd|ini|txt)|hw_intfc\.conf)$/i;
/** U-Boot also looks at the top of the root, where other programs have an `.env` or a config.ini too. */
const ENVIRONMENTS_IN_ROOT = /^\w+Env\.txt$/;
const SCRIPTS_IN_ROOT = /\.scr(\.uimg)?$|^(boot\.(cmd|ini)|uboot\.env)$/i;
/** Debian's u-boot-menu and flash-kernel write extlinux.conf and boot.scr anew from these at each upgrade. */
const SCRIPT_SOURCES = [
  "/etc/default/u-boot",
  "/etc/u-boot-menu/conf.d/*.conf",
  "/etc/flash-kernel/ubootenv.d/*",
  "/etc/flash-kernel/preboot.d/*",
];

export function readBootSetups(image: Image, fstab: readonly FstabEntry[]): Setup[] {
  const tops = bootFolders(image, fstab);
  const below = (names: readonly string[]): string[] => tops.flatMap((top) => names.map((name) => `${top}/${name}`));
  const inTops = (pattern: RegExp): string[] =>
    tops.flatMap((top) => image.list(top).flatMap((name) => (pattern.test(name) ? [`${top}/${name}`] : [])));
  const root = image.list("/");
  const inRoot = (pattern: RegExp): string[] => root.flatMap((name) => (pattern.test(name) ? [`/${name}`] : []));
  const files = (...paths: string[]): string[] => existing(image, paths);

  const configs = files(...inTops(/^(config|tryboot)\.txt$/i));
  const slots = configs.filter((path) => /^config/i.test(baseName(path))).length;
  const menus = [...below(EXTLINUX), ...below(OTHER_MENUS).flatMap((glob) => matchingPaths(image, glob))];
  const menusInRoot =
    inRoot(/^(extlinux|syslinux|loader|grub)/).length === 0
      ? []
      : [...EXTLINUX, ...OTHER_MENUS].flatMap((glob) => matchingPaths(image, `/${glob}`));
  return [
    ...configs.map((file) => readRaspberryPi(image, parentOf(file), file)),
    ...files(DEBIAN_ADDITIONS).map(() => readRaspberryPi(image, "/boot/firmware", DEBIAN_ADDITIONS)),
    ...files(...inTops(/^autoboot\.txt$/i)).map((file) => readAutoboot(image, file, slots)),
    ...files(...menusInRoot, ...menus).flatMap((file) => readMenu(image, file)),
    ...readUBoot(
      image,
      files(...inRoot(ENVIRONMENTS_IN_ROOT), ...inTops(ENVIRONMENTS)),
      files(
        ...SCRIPT_SOURCES.flatMap((glob) => matchingPaths(image, glob)),
        ...inRoot(SCRIPTS_IN_ROOT),
        ...inTops(SCRIPTS),
      ),
    ),
    readUnifiedImages(image, tops),
    readDeployment(image),
    absentBootPartition(image, fstab),
  ];
}

/** Raspberry Pi OS and Armbian, where only the boot partition says which overlays a board has. */
const KEEPS_OVERLAYS_THERE = ["/etc/rpi-issue", "/usr/bin/raspi-config", "/etc/armbian-release"];

/** Such as /uboot, /media/boot or /flash. To look into any other could wake the automount of a stick that is absent. */
const BOOT_LIKE = /\/(u-?boot|boot\w*|flash|firmware)\/?$/i;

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
