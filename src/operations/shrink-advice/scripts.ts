import type { Image } from "../../image/image.ts";
import { baseName } from "../../support/file-names.ts";
import { meaningfulLines } from "../../support/text.ts";
import { isOff, type Setting } from "../../syntax/ini.ts";
import { matchingPaths } from "../../system/files/find.ts";
import { BOOT_SCRIPTS, isFirstBoot, SERVICE_LINKS } from "../../system/init.ts";
import type { System } from "../../system/system.ts";
import { typeOf } from "../../system/unit-files.ts";

/** A unit or script that runs at boot, with the commands that it and its own scripts hold. */
export interface BootScript {
  name: string;
  text: string;
}

const LONGEST_SCRIPT = 256 * 1024;

/** A file's lines without its comments. Nothing for a file too long to be a script, or for a link that loops. */
function linesOf(image: Image, path: string): string {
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
export function bootScripts(system: System, commandLine: readonly string[]): BootScript[] {
  const { image } = system;
  const scripts = [
    ...["/etc/initramfs-tools/scripts/*/*", ...SERVICE_LINKS, ...BOOT_SCRIPTS].flatMap((glob) =>
      matchingPaths(image, glob),
    ),
    ...commandLine.flatMap((word) => /^init=(\/.+)/.exec(word)?.[1] ?? []),
  ].filter((path) => image.route(path).end !== undefined && (image.stat(path)?.mode ?? 0) & 0o111);
  const units = system.units();
  const targets = units.names().flatMap((name) => /^(.+\.target)\.(wants|requires)$/.exec(name)?.[1] ?? []);
  const services = new Set(targets.flatMap((target) => units.links(target)).map(baseName));
  return [
    ...Array.from(services, (name) => ({ name, text: unitText(system, name, commandLine) })),
    ...scripts.map((path) => ({ name: path, text: linesOf(image, path) })),
  ];
}

function unitText(system: System, name: string, commandLine: readonly string[]): string {
  const units = system.units();
  const settings = typeOf(name) !== "service" || units.isMasked(name) ? [] : units.settings([name], units.fileOf(name));
  if (!settings.every((setting) => holds(system, setting, commandLine))) return "";
  const values = settings.filter(({ key }) => /^(execstart|wants$|requires$)/.test(key)).map(({ value }) => value);
  const programs = values.flatMap((value) => value.match(/(?<![\w.])\/[\w./+-]+/g) ?? []);
  return [...values, ...programs.map((program) => linesOf(system.image, program))].join("\n");
}

/** Whether a setting lets its unit run. Those that serve a first boot mostly stop once that is over. */
function holds(system: System, { key, value }: Setting, commandLine: readonly string[]): boolean {
  const isNegated = value.startsWith("!");
  const wanted = value.replace(/^!/, "");
  if (wanted.startsWith("|")) return true;
  if (key === "conditionpathexists" && !/^\/(dev|proc|run|sys)\//.test(wanted))
    return (system.image.lstat(wanted) !== undefined) !== isNegated;
  if (key === "conditionkernelcommandline" && commandLine.length > 0)
    return commandLine.some((word) => word === wanted || word.startsWith(`${wanted}=`)) !== isNegated;
  return key !== "conditionfirstboot" || isFirstBoot(system) !== isOff(wanted);
}
