import { table } from "../../../support/look-up.ts";
import { isKnown } from "../../../syntax/shell/variables.ts";
import { parseUci, type UciSection, uciCommands } from "../../../syntax/uci.ts";
import { type Locator, linesOf, type Reason } from "../../core/reason.ts";
import { readPaths } from "../../programs/devices.ts";
import { type Call, loadedTexts, optionValue, type Text } from "../../survey/call.ts";
import type { Survey } from "../../survey/survey.ts";
import { addUnknown, type UciConfig, UNTOLD } from "./config.ts";
import { firewall } from "./firewall.ts";
import { fstab } from "./fstab.ts";
import { network, readFirstNetwork } from "./network.ts";
import { wireless } from "./wireless.ts";

const CONFIGS = { fstab, network, firewall, wireless };
const configNamed = table(CONFIGS);

/** OpenWrt's /etc/config, and the scripts that complete it at the first boot. */
export function readUci(survey: Survey): void {
  for (const [name, config] of Object.entries(CONFIGS)) {
    for (const { path, text } of survey.files.unread("uci", `/etc/config/${name}`)) {
      // The words of a section that is off are no signs.
      survey.described.add(survey.image.realPath(path));
      readText(survey, config, { text, locate: linesOf("uci", path) });
    }
  }
  readFirstNetwork(survey);
  for (const from of survey.files.expand("/etc/uci-defaults/*"))
    survey.queue.script(from, { kind: "script", from, optional: true }, { language: "shell" });
}

function readText(survey: Survey, config: UciConfig, { text, locate }: Text): void {
  const { sections, fault } = parseUci(text);
  if (fault) survey.unclear(locate(fault.line), fault.cause, config.all(survey));
  const off = new Set(sections.flatMap((section) => (config.isOff(section) ? (section.name ?? []) : [])));
  for (const section of sections) if (!config.isOff(section, off)) readSection(survey, config, section, locate);
}

function readSection(survey: Survey, config: UciConfig, section: UciSection, locate: Locator): void {
  const { type, line, options } = section;
  if (type !== UNTOLD && !config.types.test(type)) {
    addUnknown(survey, locate(line), "kind of section", type, config.all(survey));
    return;
  }
  config.read(survey, section, locate);
  const device = options.get("device");
  if (device) readPaths(survey, device.values, locate(device.line));
}

/** The `uci` command. Each change counts by itself, as its section may be made anywhere. */
export function runUci(survey: Survey, call: Call): void {
  const { args, reason } = call;
  const words = args.filter((arg, index) => !arg.startsWith("-") && !/^-[cCdfpPt]$/.test(args[index - 1] ?? ""));
  const [command, name = ""] = words;
  if (command !== "batch" && command !== "import") {
    readChange(survey, words, reason);
    return;
  }
  const texts = loadedTexts(survey, call, "uci", "uci", optionValue(args, "-f"));
  const changed = Object.entries(CONFIGS).filter(([each]) => command === "batch" || name === "" || name === each);
  if (!texts && survey.authors.isUsers(reason))
    for (const [, config] of changed) survey.add(reason, config.all(survey).needs);
  for (const { text, locate } of texts ?? []) {
    if (command === "batch") {
      for (const { words, line } of uciCommands(text).commands) readChange(survey, words, locate(line));
      continue;
    }
    // What `uci export` writes has a line that names each file.
    for (const part of text.split(/^(?=[ \t]*package\s)/m)) {
      const config = configNamed(name || (/^\s*package\s+["']?(\w+)/.exec(part)?.[1] ?? ""));
      if (config) readText(survey, config, { text: part, locate: () => locate(1) });
    }
  }
}

function readChange(survey: Survey, [command = "", subject = "", added]: readonly string[], reason: Reason): void {
  const [, file = "", name = "", key, value] = /^(\w+)(?:\.([^.=]+)(?:\.([^=]+))?)?(?:=(.*))?$/s.exec(subject) ?? [];
  const config = configNamed(file);
  if (!config || !/^(set|add|add_list|del(ete)?)$/.test(command)) return;
  const read = (section: UciSection, locate: Locator = () => reason): void =>
    readSection(survey, config, section, locate);
  const options: UciSection["options"] = new Map(key && value ? [[key, { values: [value], line: 0 }]] : []);
  const change = { type: (key ? undefined : (value ?? added)) ?? UNTOLD, line: 0, options };
  if (key !== "enabled" && key !== "disabled") read(change);
  else if (survey.authors.isUsers(reason) || isKnown(subject)) {
    if ([change, { ...change, type: "device" }].some((section) => config.isOff(section))) return;
    const isNamed = /^\w+$/.test(name);
    if (!survey.seen.isFirst(`uci on ${file} ${isNamed && name}`)) return;
    const path = `/etc/config/${file}`;
    const text = survey.image.readText(path) ?? "";
    survey.budget.spend(text.length, reason);
    const meant = parseUci(text).sections.filter((section) => !isNamed || section.name === name || config.generated);
    for (const section of meant) read(section, linesOf("uci", path));
    if (meant.length === 0 && config.generated) read({ ...change, type: config.generated });
  }
}
