import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parseLsmod } from "../../src/needs/hardware/loaded/lsmod.ts";
import { decodePasted } from "../../src/support/text.ts";
import { capture, LSMOD } from "../support/kmodtrim.ts";

const clean = readFileSync(LSMOD, "utf8");
const procModules = readFileSync(capture("q35-proc-modules.txt"), "utf8");
const NAMES = clean.match(/^\w+/gm).slice(1).sort();
const MESSAGE = "[  812.345678] usb 1-1: new high-speed USB device number 2";
const parse = (text) => parseLsmod(decodePasted(Buffer.from(text)), "saved.txt");

test.each([
  ["as it is", clean],
  ["with CRLF", clean.replaceAll("\n", "\r\n")],
  ["from a serial console", clean.replaceAll("\n", "\r\r\n")],
  ["with a byte-order mark", `\ufeff${clean}`],
  ["in UTF-16", Buffer.from(`\ufeff${clean}`, "utf16le")],
  ["in big-endian UTF-16 with no mark", Buffer.from(clean, "utf16le").swap16()],
  ["between prompts", `pi@board:~ $ lsmod\n${clean}pi@board:~ $ \n`],
  ["between coloured prompts", `\x1b[01;32mroot@board\x1b[00m:~# lsmod\n${clean}[root@board ~]# exit\n`],
  ["between busybox's prompts", `/ # lsmod\n${clean}/ # `],
  ...["host [~]$", "host [~]$ exit", "(venv) pi@board:~ $", "bash-5.2$ ", "board ~ # ", "board% "].map((prompt) => [
    `before the prompt ${prompt}`,
    clean + prompt,
  ]),
  ["quoted in a mail", `On Monday, Ann wrote:\n${clean.replace(/^/gm, "> ")}`],
  ["quoted twice, as a bare list", NAMES.map((name) => `> > ${name}`).join("\n")],
  ["between PowerShell's prompts", `> lsmod\n${clean}> exit\n`],
  ["with a console message between rows", clean.replace("\nloop", `\n${MESSAGE}\n[  OK  ] Started cron.\nloop`)],
  ["with one at the end of a row", clean.replace("\nloop", `${MESSAGE}\nloop`)],
  ["with two within a name", clean.replace("\nloop", `\nlo${MESSAGE}\n${MESSAGE}\nop`)],
  ["with one within a row's users", clean.replace("parport_pc,pp", `parport_pc,p${MESSAGE}\np`)],
  ["with one after a prompt", `root@board:~# ${MESSAGE}\n${clean}`],
  ["below a title", `Modules of board 7, taken today\n\n${clean}`],
  ["with busybox's header", clean.replace("Used by", "Used by    Tainted: G  ")],
  ["with no header", clean.slice(clean.indexOf("\n"))],
  ["twice", clean + clean],
  ["indented, with odd spaces", clean.replace(/^/gm, "\t").replaceAll("  ", " \u00a0")],
  ["as /proc/modules", procModules],
  ["with taint flags", procModules.replaceAll("\n", " (OE)\n")],
  ["with [permanent] and large counts", procModules.replaceAll(" 0 - ", " 300 [permanent], ")],
  ["from a kernel that can't unload", procModules.replace(/ \d+ \S+ Live/g, " - - Live")],
  ["as a bare list", NAMES.join("\n")],
  [
    "as a list with dashes, file names and comments",
    `# ours\n${NAMES.map((name) => `${name.replaceAll("_", "-")}.ko # why`).join("\n")}`,
  ],
  ["as one line", NAMES.join(", ")],
])("reads the capture %s", (_, text) => {
  expect(parse(text)).toEqual(NAMES);
});

test.each([
  ["", "saved.txt names no modules"],
  ["Module  Size  Used by\n", "saved.txt names no modules"],
  [`${clean}ext4 large 0\n`, 'saved.txt:58: "ext4 large 0" is neither'],
  [`${clean}vfat# for sticks\n`, "saved.txt:58:"],
  ["bash: lsmod: command not found\n", "saved.txt:1:"],
])("refuses %#", (text, message) => {
  expect(() => parse(text)).toFailWith(message);
});
