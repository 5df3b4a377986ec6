import { configFiles } from "../../../modules/config-files.ts";
import { isBinary, meaningfulLines } from "../../../support/text.ts";
import { parseIni } from "../../../syntax/ini.ts";
import { isKnown } from "../../../syntax/shell/variables.ts";
import { matching, may } from "../../core/need.ts";
import { at } from "../../core/reason.ts";
import { settingNeeds } from "../../kinds/settings.ts";
import type { Call } from "../../survey/call.ts";
import type { Survey } from "../../survey/survey.ts";
import { startOnDemand } from "./on-demand.ts";

export function readSysctlFiles(survey: Survey, files: readonly { path: string; text: string }[]): void {
  for (const file of files) {
    if (isBinary(file.text)) {
      const needs = [...matching("tcp_*", "sch_*"), ...may("br_netfilter", "nf_conntrack")];
      survey.unclear(at("sysctl", file.path, 1), "this is not text", {
        name: "every congestion control and qdisc",
        needs,
      });
    }
    for (const { key, value, place } of parseIni(file)) {
      survey.add({ kind: "sysctl", ...place }, settingNeeds(key, value));
      // The kernel pipes a crashed program's memory into this command.
      if (key.endsWith("core_pattern") && value.startsWith("|")) startOnDemand(survey, place, value.slice(1));
    }
  }
}

/** What is written to /proc/sys and /sys at boot. */
export function readSettings(survey: Survey): void {
  const { image } = survey;
  // Debian links sysctl.d/99-sysctl.conf to /etc/sysctl.conf.
  const dropIns = configFiles(image, "sysctl.d").filter(
    ({ path }) => image.realPath(path) !== image.realPath("/etc/sysctl.conf"),
  );
  readSysctlFiles(survey, [
    ...dropIns,
    ...survey.files.unread("sysctl", "/etc/sysctl.conf", "/etc/sysfs.conf", "/etc/sysfs.d/*.conf"),
  ]);
  for (const { path, text } of survey.files.unread("tmpfiles", "/etc/tmpfiles.d/*.conf")) {
    for (const line of meaningfulLines(text)) {
      const [type = "", target = "", ...rest] = line.text.split(/\s+/);
      if (type.startsWith("w"))
        survey.add(at("sysctl", path, line.number), settingNeeds(target, rest.slice(4).join(" ")));
    }
  }
}

export function runSysctl(survey: Survey, { args, reason }: Call): void {
  for (const arg of args) {
    const [key = "", value = ""] = arg.replace(/^(-p|--load=)(?=\/)/, "").split("=");
    if (key.startsWith("/") && isKnown(key) && value === "")
      readSysctlFiles(survey, survey.files.unread("sysctl", key));
    else survey.add(reason, settingNeeds(key, value));
  }
}

export function runEcho(survey: Survey, { name, args, reason, output, documents }: Call): void {
  const operands = args.filter((arg) => !arg.startsWith("-"));
  const value =
    name === "tee" ? documents.map(({ text }) => text).join(" ") : operands.join(" ").replaceAll("\\n", " ");
  for (const file of name === "tee" ? operands : [output ?? ""]) {
    if (/^\/(proc|sys)\/|^\$/.test(file)) survey.add({ ...reason, optional: true }, settingNeeds(file, value));
  }
}

/** Making `functions/acm.usb0` in a USB gadget's configfs folder loads that function. */
export function runMkdir(survey: Survey, { args, reason }: Call): void {
  for (const arg of args) {
    const name = /(?:^|(?:^|\/)functions\/)(\w+)\./.exec(arg)?.[1];
    if (name) survey.add(reason, may(`usbfunc:${name}`));
  }
}
