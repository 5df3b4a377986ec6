import { configFiles } from "../../modules/config-files.ts";
import { baseName } from "../../support/file-names.ts";
import { meaningfulLines } from "../../support/text.ts";
import { LineCounter } from "../../syntax/lines.ts";
import { parseShell } from "../../syntax/shell/parse.ts";
import { may, named } from "../core/need.ts";
import { at } from "../core/reason.ts";
import type { Survey } from "../survey/survey.ts";

/** Files in shell syntax, each kind with the variables that list modules. */
const LISTS: [variable: string, ...globs: string[]][] = [
  ["(?:add|force)_drivers|drivers|filesystems", "/etc/dracut.conf", "/etc/dracut.conf.d/*.conf"],
  ["MODULES", "/etc/mkinitcpio.conf", "/etc/mkinitcpio.conf.d/*.conf"],
  ["modules(?:_[\\d_]+)?", "/etc/conf.d/modules"],
];

const OPENWRT_LISTS = ["/etc/modules.d/*", "/etc/modules-boot.d/*"];

/** The modules that are listed to be loaded at boot, or to be put in the initramfs. */
export function readModuleLists(survey: Survey): void {
  const { image } = survey;
  // Debian links modules-load.d/modules.conf to /etc/modules.
  const dropIns = configFiles(image, "modules-load.d").filter(
    (file) => image.realPath(file.path) !== image.realPath("/etc/modules"),
  );
  const lists = [
    ...survey.files.unread("modules", "/etc/modules", "/etc/initramfs-tools/modules", "/conf/modules"),
    ...dropIns,
  ];
  // A package lists what it can use, whether or not this kernel has it.
  const offers = survey.files.unread("modules", "/usr/share/initramfs-tools/modules.d/*", ...OPENWRT_LISTS);
  for (const file of [...lists, ...offers]) {
    for (const line of meaningfulLines(file.text, "#;")) {
      const [name = ""] = line.text.split(/[\s#]/);
      survey.add(at("modules-load", file.path, line.number), offers.includes(file) ? may(name) : named(name));
    }
  }
  for (const [variable, ...globs] of LISTS) {
    const assignment = new RegExp(`^[ \\t]{0,64}(?:${variable})\\+?=(\\([^()]*\\)|"[^"]*"|'[^']*'|\\S*)`, "gm");
    for (const { path, text } of survey.files.unread("modules", ...globs)) {
      const lines = new LineCounter(text);
      for (const { 1: value = "", index } of text.matchAll(assignment)) {
        const names = value.replace(/#.*/g, "").match(/[\w-]+/g) ?? [];
        survey.add(
          at("modules-load", path, lines.at(index)),
          names.flatMap((name) => may(name)),
        );
      }
    }
  }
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
    else run(command.replace(/[\w/]{0,64}\b(modprobe|insmod)(?=\s)/g, ":"));
  }
}
