import type { Image } from "../../image/image.ts";
import { BOOT_FOLDERS } from "../../modules/device-trees.ts";
import { meaningfulLines } from "../../support/text.ts";
import { parseEnvironment } from "../../syntax/boot-loaders/environment.ts";
import type { Place } from "../../syntax/lines.ts";
import { matchingPaths } from "../files/find.ts";
import type { Setup } from "./setup.ts";

const GRUB = ["grub*/grub.cfg", "grub*/grubenv", "grub*/custom.cfg", "EFI/*/grub.cfg"];
const SYSLINUX = ["*linux/*linux.conf", "*linux/*linux.cfg", "*linux.conf", "*linux.cfg"];
const U_BOOT = ["*Env.txt", "*.env", "boot.cmd", "boot.scr", "boot.ini"];
const IN_BOOT_FOLDER = [...GRUB, ...SYSLINUX, ...U_BOOT, "loader/entries/*.conf", "cmdline*.txt"];
const SOURCES = [
  ...["grub", "grub.d/*.cfg", "u-boot", "flash-kernel", "extlinux", "raspi-extra-cmdline"].map(
    (name) => `/etc/default/${name}`,
  ),
  ...["/etc/kernel/cmdline", "/usr/lib/kernel/cmdline", "/etc/cmdline.d/*.conf"],
  ...["/etc/u-boot-initial-env*", "/uEnv.txt", "/extlinux/extlinux.conf"],
  ...BOOT_FOLDERS.flatMap((folder) => IN_BOOT_FOLDER.map((glob) => `${folder}/${glob}`)),
];

export interface BootLine {
  text: string;
  place: Place;
}

/** The lines that may hold the kernel's parameters, wherever a boot loader keeps them. */
export function readBootLines(image: Image, setups: readonly Setup[]): BootLine[] {
  const usual = SOURCES.flatMap((glob) => matchingPaths(image, glob));
  const real = new Set(usual.map((path) => image.realPath(path)));
  const named = setups.flatMap(({ commandLines }) => commandLines.filter((path) => !real.has(path)));
  const lines = [...usual, ...new Set(named)].flatMap((path) =>
    // U-Boot's environment ends each variable with a zero byte, and its scripts have a binary header.
    meaningfulLines(image.readText(path)?.replaceAll("\0", " ") ?? "").map(({ text, number }) => ({
      text,
      place: { from: path, line: number },
    })),
  );
  return [...lines, ...setups.flatMap(({ parameters }) => parameters), ...raspiFirmwareLines(image)];
}

/** Debian's raspi-firmware writes cmdline.txt anew at each upgrade, and puts `ROOTPART` after `root=`. */
function raspiFirmwareLines(image: Image): BootLine[] {
  const from = "/etc/default/raspi-firmware";
  const root = parseEnvironment(image.readText(from) ?? "").get("ROOTPART");
  return root?.value ? [{ text: `root=${root.value}`, place: { from, line: root.line } }] : [];
}
