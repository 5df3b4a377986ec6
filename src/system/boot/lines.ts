import type { Image } from "../../image/image.ts";
import { BOOT_FOLDERS } from "../../modules/device-trees.ts";
import { lazy } from "../../support/remembered.ts";
import { definitionsOf, parseAssignments } from "../../syntax/boot-loaders/assignments.ts";
import { bootFileLines, definitionsIn, parseEnvironment } from "../../syntax/boot-loaders/environment.ts";
import { BootVariables } from "../../syntax/boot-loaders/variables.ts";
import type { ConfigFile } from "../../syntax/lines.ts";
import { matchingPaths } from "../files/find.ts";
import { dracutFiles } from "./dracut.ts";
import { listedWords } from "./listed-words.ts";
import type { BootLine, Setup } from "./setup.ts";

const GRUB = ["grub*/grub.cfg", "grub*/grubenv", "grub*/custom.cfg", "grub*/menu.lst", "EFI/*/grub.cfg"];
const SYSLINUX = ["*linux/*linux.conf", "*linux/*linux.cfg", "*linux.conf", "*linux.cfg"];
const OTHERS = ["loader/entries/*.conf", "cmdline*.txt", "limine.c*", "limine/limine.c*", "EFI/*/refind.conf"];
/** What the files in the boot folders are made from at the next upgrade, and the command line inside an initramfs. */
const SOURCES = [
  ...["grub", "grub.d/*.cfg", "u-boot", "flash-kernel", "extlinux", "raspi-extra-cmdline"].map(
    (name) => `/etc/default/${name}`,
  ),
  ...["/etc/grub.d/*custom*", "/etc/update-extlinux.conf", "/etc/zipl.conf", "/etc/lilo.conf"],
  ...["/etc/kernel/cmdline", "/usr/lib/kernel/cmdline", "/etc/cmdline", "/etc/cmdline.d/*.conf"],
  "/etc/u-boot-initial-env*",
];
const IN_SHELL_SYNTAX = /^\/etc\/(default\/|grub\.d\/|update-)|\.cfg$/;
/** A script sets its defaults, and then imports these over them. */
const IMPORTED = /env$|\.txt$/i;
/** A parameter with a variable in its value, or a variable whose list goes on. A lone one is read where it is set. */
const TO_BE_FILLED = /^[^=]*=.*\$|^["']?\$[\w{}]+,/;

/** The lines that may hold the kernel's parameters, wherever a boot loader keeps them. */
export function readBootLines(image: Image, setups: readonly Setup[]): BootLine[] {
  const folders = BOOT_FOLDERS.filter((folder) => image.stat(folder));
  const globs = folders.flatMap((folder) => [...GRUB, ...SYSLINUX, ...OTHERS].map((glob) => `${folder}/${glob}`));
  const usual = [...SOURCES, ...globs].flatMap((glob) => matchingPaths(image, glob));
  const real = new Set(usual.map((path) => image.realPath(path)));
  const named = setups.flatMap(({ commandLines }) => commandLines.filter((path) => !real.has(path)));
  const files = [...usual, ...new Set(named)].map((path) => ({ path, text: image.readText(path) ?? "" }));
  const variables = lazy(() => variablesOf(files));
  const lines = files.flatMap(({ path, text }) =>
    bootFileLines(text).map(({ text, number }) => filled({ text, place: { from: path, line: number } }, variables)),
  );
  return [
    ...lines,
    ...setups.flatMap(({ parameters }) => parameters),
    ...raspiFirmwareLines(image),
    ...listedWords(dracutFiles(image), /^kernel_cmdline$/).map(({ words, place }) => ({
      text: words.join(" "),
      place,
    })),
  ];
}

function variablesOf(files: readonly ConfigFile[]): BootVariables {
  const ordered = files.toSorted((a, b) => Number(IMPORTED.test(a.path)) - Number(IMPORTED.test(b.path)));
  return new BootVariables(
    ordered.flatMap(({ path, text }) =>
      IN_SHELL_SYNTAX.test(path) ? definitionsOf(parseAssignments(text)) : definitionsIn(text),
    ),
  );
}

function filled(line: BootLine, variables: () => BootVariables): BootLine {
  if (!line.text.includes("$")) return line;
  let isUnfilled = false;
  // A `$` is escaped where it is to be filled in later, by GRUB or by `run`.
  const text = line.text.replaceAll("\\$", "$").replace(/[^\s;]+/g, (word) => {
    if (!TO_BE_FILLED.test(word)) return word;
    const words = variables().expand(word);
    isUnfilled = variables().isExhausted;
    return words.join(" ");
  });
  return { ...line, text, isUnfilled };
}

/** Debian's raspi-firmware writes cmdline.txt anew at each upgrade, and puts `ROOTPART` after `root=`. */
function raspiFirmwareLines(image: Image): BootLine[] {
  const from = "/etc/default/raspi-firmware";
  const root = parseEnvironment(image.readText(from) ?? "").get("ROOTPART");
  return root?.value ? [{ text: `root=${root.value}`, place: { from, line: root.line } }] : [];
}
