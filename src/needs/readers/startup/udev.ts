import { wasPruned } from "../../../modules/catalog.ts";
import { configFiles } from "../../../modules/config-files.ts";
import { table } from "../../../support/look-up.ts";
import { parseIni, wordsOf } from "../../../syntax/ini.ts";
import { continuedLines } from "../../../syntax/lines.ts";
import { UNKNOWN } from "../../../syntax/shell/variables.ts";
import { asShellCommand } from "../../../syntax/unit-command.ts";
import { isVendors } from "../../../system/files/ownership.ts";
import { withAnyInstance } from "../../../system/unit-files.ts";
import { may } from "../../core/need.ts";
import { at, type Reason } from "../../core/reason.ts";
import { matchedDrivers, ruleDrivers } from "../../kinds/devices.ts";
import { settingNeeds } from "../../kinds/settings.ts";
import { readPaths } from "../../programs/devices.ts";
import type { Survey } from "../../survey/survey.ts";

const ACTS = /RUN|PROGRAM|IMPORT\{program|SYSTEMD_WANTS|(ATTR|SYSCTL)\{[^{}]+\}\s*:?=(?!=)/;
const PAIR = /\b([A-Z_]{1,20})(?:\{([^{}]*)\})?\s*([=!+:-]?=)\s*[ei]?"([^"]*(?:(?<=\\)"[^"]*)*)"/g;
/** A line that skips the rules after it for every device but those of some subsystems. */
const SKIP = /^SUBSYSTEMS?\s*!=\s*"([^"]*)"[\s,]*GOTO\s*=\s*"[^"]*"$/;

/** The module that registers a bus or a class. Without it the kernel has no device of that subsystem. */
const ownerOf = table({
  ...{ tifm: "tifm_core", "memstick memstick_host": "memstick", "mmc mmc_host sdio": "mmc_core", i2o: "i2o_core" },
  ...{ "scsi scsi_host scsi_device scsi_disk scsi_tape scsi_generic": "scsi_mod", nvme: "nvme_core" },
  ...{
    "usb usbmisc usb-serial": "usbcore",
    "hid hidraw": "hid",
    firewire: "firewire_core",
    thunderbolt: "thunderbolt",
  },
  ...{ bluetooth: "bluetooth", ieee80211: "cfg80211", rfkill: "rfkill", "pcmcia pcmcia_socket": "pcmcia_core" },
  ...{ sound: "soundcore", video4linux: "videodev", dvb: "dvb_core", "rc lirc": "rc_core", drm: "drm" },
  ...{ "infiniband infiniband_verbs": "ib_core", mtd: "mtd", ubi: "ubi", iio: "industrialio", udc: "udc_core" },
});

interface Pair {
  key: string;
  detail: string;
  operator: string;
  value: string;
}

/** What udev's rules load, run and start. Each hangs on a device, and counts only if that can appear. */
export function readUdevRules(survey: Survey): void {
  for (const { path, text } of configFiles(survey.image, "udev/rules.d", ".rules")) {
    const isOwn = !isVendors(path);
    if (!isOwn && !ACTS.test(text)) continue;
    let onlyFor: string | undefined;
    for (const line of continuedLines(text, { dropsComments: true })) {
      // Any label may be reached by a jump from before the skip.
      onlyFor = /\bLABEL\s*=/.test(line.text) ? undefined : (SKIP.exec(line.text)?.[1] ?? onlyFor);
      if (!isOwn && !ACTS.test(line.text)) continue;
      const pairs = Array.from(line.text.matchAll(PAIR), ([, key = "", detail = "", operator = "", value = ""]) => ({
        key,
        detail,
        operator,
        value,
      }));
      const reason = { ...at("udev", path, line.number), optional: true };
      if (isOwn) readMatches(survey, pairs, line.text, reason);
      const read = (): void => readRule(survey, pairs, reason);
      const when = modulesBehind(survey, pairs, onlyFor);
      if (when) survey.onceLoaded(when, read);
      else read();
    }
  }
}

/** The modules of which one must be loaded for a rule to match; undefined where it may match in any case. */
function modulesBehind({ catalog }: Survey, pairs: readonly Pair[], onlyFor?: string): string[] | undefined {
  const matched = (name: string): string | undefined =>
    pairs.find(({ key, operator }) => key === name && operator === "==")?.value;
  if (matched("SUBSYSTEM") === "module") return matched("KERNEL")?.split("|").filter(Boolean);
  return [matched("SUBSYSTEM"), matched("SUBSYSTEMS"), onlyFor]
    .map((list = "") => list.split("|").map((subsystem) => ownerOf(subsystem) ?? ""))
    .find((owners) => owners.every((owner) => catalog.modules.has(owner) || wasPruned(catalog, owner)));
}

function readMatches(survey: Survey, pairs: readonly Pair[], rule: string, reason: Reason): void {
  const matched = (...keys: string[]): string[] =>
    pairs.flatMap(({ key, detail, operator, value }) =>
      operator === "==" && keys.includes(detail || key) ? value.split("|") : [],
    );
  survey.add(reason, ruleDrivers(matched, rule));
  // Most rules for disks tune those that are there, and `ruleDrivers` tells the ones that wait for a stick.
  const nodes = matched("KERNEL").flatMap((name) => (name.startsWith("sd") ? [] : `/dev/${name}`));
  readPaths(survey, nodes, reason);
}

function readRule(survey: Survey, pairs: readonly Pair[], reason: Reason): void {
  for (const { key, detail, operator, value } of pairs) {
    const words = value.trim().split(/\s+/);
    if (detail === "builtin")
      survey.add(reason, words[0] === "kmod" ? words.slice(2).flatMap((name) => may(name)) : []);
    else if (key === "RUN" || key === "PROGRAM" || detail === "program") {
      // A device's own alias is the hardware's to tell.
      const command = value
        .replace(/\$env\{MODALIAS\}|%E\{MODALIAS\}|\$modalias/gi, "")
        .replaceAll('\\"', '"')
        .trim();
      const folder =
        /^[^/]{1,255}$/.test(words[0] ?? "") &&
        ["/usr/lib/udev/", "/lib/udev/"].find((one) => survey.image.stat(one + words[0]));
      const text = command.replace(/\$\$|%[a-zA-Z](\{[^{}]*\})?/g, (part) => (part === "$$" ? "$" : UNKNOWN));
      survey.queue.command(asShellCommand((folder || "") + text), reason);
    } else if (operator === "==" || operator === "!=") continue;
    else if (detail === "SYSTEMD_WANTS")
      for (const name of wordsOf(value)) survey.queue.service(withAnyInstance(name), reason);
    else if (key === "ATTR" || key === "SYSCTL") survey.add(reason, settingNeeds(detail, value));
  }
}

/** udev applies these, whichever program manages the network. */
export function readLinkFiles(survey: Survey): void {
  const own = configFiles(survey.image, "systemd/network", ".link").filter(({ path }) => !isVendors(path));
  for (const setting of own.flatMap(parseIni)) survey.add({ kind: "udev", ...setting.place }, matchedDrivers(setting));
}
