import type { Image } from "../../image/image.ts";
import { baseName } from "../../support/file-names.ts";
import { meaningfulLines } from "../../support/text.ts";
import { isOff, parseIni, type Setting } from "../../syntax/ini.ts";

/** A unit or script that runs at boot, with the commands that it and its own scripts hold. */
export interface BootScript {
  name: string;
  text: string;
}

const UNIT_FOLDERS = ["/etc/systemd/system", "/usr/lib/systemd/system", "/lib/systemd/system"];
const LONGEST_SCRIPT = 256 * 1024;

export function pathsIn(image: Image, folder: string, names = /^/): string[] {
  return image
    .list(folder)
    .filter((name) => names.test(name))
    .map((name) => `${folder}/${name}`);
}

/** A file's lines without its comments. Nothing for a file too long to be a script, or for a link that loops. */
export function linesOf(image: Image, path: string): string {
  const { end } = image.route(path);
  const entry = end === undefined ? undefined : image.stat(end);
  if (entry?.type !== "file" || entry.size > LONGEST_SCRIPT) return "";
  const text = image.readText(path) ?? "";
  if (text.includes("\0")) return "";
  return meaningfulLines(text)
    .map((line) => line.text)
    .join("\n");
}

/** What the image starts at its next boot, as far as that is text. */
export function bootScripts(image: Image, commandLine: readonly string[]): BootScript[] {
  const below = (folder: string, names: RegExp, files?: RegExp): string[] =>
    pathsIn(image, folder, names).flatMap((each) => pathsIn(image, each, files));
  const scripts = [
    ...below("/etc/initramfs-tools/scripts", /^(init|local)-/),
    ...below("/etc", /^(rc[S2-5]\.d|init\.d)$/, /^(S\d|rcS$)/),
    ...below("/etc/runlevels", /^(sysinit|boot|default)$/),
    "/etc/rc.local",
    ...commandLine.flatMap((word) => /^init=(\/.+)/.exec(word)?.[1] ?? []),
  ].filter((path) => image.route(path).end !== undefined && (image.stat(path)?.mode ?? 0) & 0o111);
  const units = UNIT_FOLDERS.flatMap((folder) => below(folder, /\.target\.(wants|requires)$/, /\.service$/));
  return [
    ...[...new Set(units.map(baseName))].map((name) => ({ name, text: unitText(image, name, commandLine) })),
    ...scripts.map((path) => ({ name: path, text: linesOf(image, path) })),
  ];
}

function unitText(image: Image, name: string, commandLine: readonly string[]): string {
  const files = [name, name.replace(/@.*\./, "@.")].flatMap((each) => UNIT_FOLDERS.map((at) => `${at}/${each}`));
  // A masked unit is a link to /dev/null, which comes first and has no lines.
  const path = files.find((file) => image.lstat(file)) ?? "";
  const settings = parseIni({ path, text: path && linesOf(image, path) });
  if (!settings.every((setting) => holds(image, setting, commandLine))) return "";
  const values = settings.filter(({ key }) => /^(execstart|wants$|requires$)/.test(key)).map(({ value }) => value);
  const programs = values.flatMap((value) => value.match(/(?<![\w.])\/[\w./+-]+/g) ?? []);
  return [...values, ...programs.map((program) => linesOf(image, program))].join("\n");
}

/** Whether a setting lets its unit run. Those that serve a first boot mostly stop once that is over. */
function holds(image: Image, { key, value }: Setting, commandLine: readonly string[]): boolean {
  const isNegated = value.startsWith("!");
  const wanted = value.replace(/^!/, "");
  if (wanted.startsWith("|")) return true;
  if (key === "conditionpathexists" && !/^\/(dev|proc|run|sys)\//.test(wanted))
    return (image.lstat(wanted) !== undefined) !== isNegated;
  if (key === "conditionkernelcommandline" && commandLine.length > 0)
    return commandLine.some((word) => word === wanted || word.startsWith(`${wanted}=`)) !== isNegated;
  if (key !== "conditionfirstboot") return true;
  const isFirst = !image.lstat("/etc/machine-id") || linesOf(image, "/etc/machine-id") === "uninitialized";
  return isFirst !== isOff(wanted);
}
