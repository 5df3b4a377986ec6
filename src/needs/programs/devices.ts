import { normalAlias } from "../../modules/names.ts";
import { isVendors } from "../../system/files/ownership.ts";
import type { Reason } from "../core/reason.ts";
import { devicesNamed } from "../kinds/devices.ts";
import type { Survey } from "../survey/survey.ts";
import type { Entry } from "../table/entry.ts";
import { addEntry, addPlugIns } from "./entry-needs.ts";

const PATH = String.raw`/(?:dev|sys|proc)/(?!null|std(?:in|out|err)|u?random|self/)[\w.:%*{}$/+@[-]{1,160}`;
const NAME = String.raw`(?:[a-z]{2,5}|tty[A-Z]{2,3})\d[\da-z]{0,14}(?:\.\d{1,4})?|(?:en|wl)x[\da-f]{12}|(?:(?:plug)?hw:|CARD=)[\w=]{1,64}`;
const IN_TEXT = new RegExp(String.raw`${PATH}|(?<![\w.-])(?:${NAME})(?![\w-])`, "g");
/** Three characters are found by chance in any large program. */
const IN_COMPILED = new RegExp(String.raw`${PATH}|(?<=\0)(?=[^\0]{4})(?:${NAME})(?=\0|,)`, "g");

/** The words of a text that may name a device, each with the offset at which it first stands. */
export function deviceNamesIn(text: string, isCompiled = false): Map<string, number> {
  const names = new Map<string, number>();
  for (const { 0: name, index } of text.matchAll(isCompiled ? IN_COMPILED : IN_TEXT))
    if (!names.has(name)) names.set(name, index);
  return names;
}

/** Keeps the drivers of a device that is named. Where they are too many, the plan is to see that one of them stays. */
export function addDevice(survey: Survey, name: string, named: Reason, isCompiled = false): void {
  const devices = devicesNamed(name).filter(({ isForText }) => !(isForText && isCompiled));
  const entries: Entry[] = [...devices, ...(name.startsWith("/") ? ownEntries(survey, name) : [])];
  if (entries.length === 0 || !survey.seen.isFirst(`device ${named.from} ${name}`)) return;
  const reasonFor = (detail: string): Reason => ({ ...named, detail, optional: true, isGuess: true });
  const reason = reasonFor(named.detail ?? `the device "${name}"`);
  const start = survey.needs.length;
  for (const entry of entries) addEntry(survey, entry, reason);
  addPlugIns(survey, start, reasonFor);
  const isMakers =
    !isCompiled && !isVendors(named.from) && (named.kind === "added" || survey.authors.isHandMade(named.from));
  for (const { preset } of isMakers ? devices : [])
    if (preset) survey.onDevice?.({ name, preset, reason: { ...named, detail: undefined } });
}

/** What a path means to this kernel, which declares some nodes and has a folder for each module, and to the user's table. */
function ownEntries(survey: Survey, path: string): Entry[] {
  const node = normalAlias(path.replace(/^\/dev\//, "devname:"));
  const module = /^\/sys\/module\/([\w-]+)\/parameters\//.exec(path)?.[1] ?? [];
  const keep = [...survey.nodeAliases().filter((alias) => node.startsWith(alias)), module].flat();
  const listed = survey
    .programs()
    .withStrings.filter(({ strings = [] }) => strings.some((text) => text.includes("/") && path.includes(text)));
  return keep.length > 0 ? [{ keep }, ...listed] : listed;
}

/** The same for each device among a command's words. */
export function readPaths(survey: Survey, words: readonly string[], reason: Reason): void {
  for (const name of deviceNamesIn(words.join(" ")).keys()) addDevice(survey, name, { ...reason, detail: undefined });
}
