import { quoted } from "../../../support/text.ts";
import { isKnown } from "../../../syntax/shell/variables.ts";
import type { UciSection } from "../../../syntax/uci.ts";
import type { Need, WholeFamily } from "../../core/need.ts";
import type { Locator, Reason } from "../../core/reason.ts";
import type { Survey } from "../../survey/survey.ts";

/** The type of the section that stands for one option which a script sets. */
export const UNTOLD = "";

/** What one file of /etc/config means. */
export interface UciConfig {
  all(survey: Survey): WholeFamily;
  types: RegExp;
  /** The type of a section that a script turns on, where the first boot may have made it. */
  generated?: string;
  /** Each daemon has its own spellings for that. `others` are the names of the sections that are off. */
  isOff(section: UciSection, others?: ReadonlySet<string>): boolean;
  read(survey: Survey, section: UciSection, locate: Locator): void;
}

/** Each word of the values of some options, with its line. */
export function* wordsAt(section: UciSection, locate: Locator, ...keys: string[]): Iterable<[string, Reason]> {
  for (const key of keys) {
    const { values = [], line = 0 } = section.options.get(key) ?? {};
    for (const value of values) for (const word of value.match(/\S+/g) ?? []) yield [word, locate(line)];
  }
}

/** For a word that no table has. One that a script fills in leaves nothing to mend, and in a distribution's no need. */
export function addUnknown(survey: Survey, reason: Reason, what: string, word: string, all: WholeFamily): void {
  if (isKnown(word)) survey.unclear(reason, `the ${what} ${quoted(word)} is not known`, all);
  else if (survey.authors.isUsers(reason)) survey.add(reason, all.needs);
}

/** OpenWrt's kernels may not list what they have built in, and then a link that no module makes is no surprise. */
export function addLinks(survey: Survey, reason: Reason, needs: readonly Need[]): void {
  const mayBeBuiltIn = survey.catalog.builtinInfo.size === 0;
  survey.add(reason, mayBeBuiltIn ? needs.map((need) => ({ ...need, warnIfMissing: false })) : needs);
}
