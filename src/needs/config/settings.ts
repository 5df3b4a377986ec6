import { configFiles } from "../../modules/config-files.ts";
import { meaningfulLines } from "../../support/text.ts";
import { parseIni, wordsOf } from "../../syntax/ini.ts";
import { isKnown } from "../../syntax/shell/variables.ts";
import type { Need } from "../need.ts";
import { at } from "../reason.ts";
import { crypto, matching, may } from "../requests.ts";
import { congestionNeeds, qdiscNeeds } from "./network/links.ts";
import type { Call } from "./shell/call.ts";
import { startOnDemand } from "./startup/on-demand.ts";
import { isBinary, type Survey } from "./survey.ts";

/** Keys of sysctl and files of sysfs, with dots for slashes, that exist only with a module or whose value names one. */
const SETTINGS: [key: RegExp, needs: (value: string) => Need[]][] = [
  [/^net\.ipv4\.tcp_(allowed_)?congestion_control$/, congestionNeeds],
  [/^net\.core\.default_qdisc$/, qdiscNeeds],
  [/^net\.bridge\./, () => may("br_netfilter")],
  [/^net\.netfilter\.nf_log\./, (value) => may(value)],
  [/^net\.(ipv4\.)?(netfilter\.)?(nf|ip)_conntrack/, () => may("nf_conntrack")],
  [/^net\.ipv4\.vs\./, () => may("ip_vs")],
  [/^net\.mpls\./, () => may("mpls_router", "mpls_iptunnel")],
  [/^net\.ipv6\./, () => may("ipv6")],
  [/^net\.sctp\./, () => may("sctp")],
  [/^net\.dccp\./, () => may("dccp")],
  [/^net\.rds\./, () => may("rds")],
  [/^net\.tipc\./, () => may("tipc")],
  [/^net\.smc\./, () => may("smc")],
  [/^sunrpc\./, () => may("sunrpc")],
  [/^fs\.nfs\./, () => may("nfs")],
  [/^fs\.xfs\./, () => may("xfs")],
  [/^fs\.binfmt_misc\./, () => may("fs-binfmt_misc")],
  [/^dev\.raid\./, () => may("md-mod")],
  [/(^|\.)queue\.scheduler$/, (value) => may(`${value}-iosched`)],
  [/(^|\.)scaling_governor$/, (value) => may(`cpufreq_${value}`)],
  [/(^|\.)(comp_algorithm|zswap\.parameters\.compressor)$/, (value) => crypto(value)],
  [/(^|\.)trigger$/, (value) => may(`ledtrig:${value}`, `ledtrig-${value}`)],
  [/(^|\.)new_device$/, (value) => may(`i2c:${value}`)],
  [/(^|\.)bonding_masters$/, () => may("rtnl-link-bond")],
];

function needsOfKey(key: string): ((value: string) => Need[]) | undefined {
  const name = key
    .replace(/^-|^\/proc\/sys\//, "")
    .replaceAll("/", ".")
    .toLowerCase();
  return SETTINGS.find(([pattern]) => pattern.test(name))?.[1];
}

export const isSetting = (key: string): boolean => needsOfKey(key) !== undefined;

export function settingNeeds(key: string, value: string): Need[] {
  const needs = needsOfKey(key);
  return needs
    ? wordsOf(value).flatMap((word) =>
        isKnown(word) ? needs(word.toLowerCase()) : needs("-").filter(({ optional }) => optional),
      )
    : [];
}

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
    ...survey.files("sysctl", "/etc/sysctl.conf", "/etc/sysfs.conf", "/etc/sysfs.d/*.conf"),
  ]);
  for (const { path, text } of survey.files("tmpfiles", "/etc/tmpfiles.d/*.conf")) {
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
    if (key.startsWith("/") && isKnown(key) && value === "") readSysctlFiles(survey, survey.files("sysctl", key));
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
