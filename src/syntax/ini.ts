import type { ConfigFile, Place } from "./lines.ts";
import { LineCounter } from "./lines.ts";

/** A `Key=value` line, or a section's heading, whose key is empty. Sections and keys are in lower case. */
export interface Setting {
  section: string;
  key: string;
  value: string;
  place: Place;
}

/** Reads systemd's syntax, which also covers key files and plain `NAME=value` lists. Other lines are passed over. */
export const parseIni = iniReader("[^\\s#;=[][^=\\n]{0,255}");

/** A reader of the keys that a regular expression matches. Most lines of a unit are of no interest, and cost nothing so. */
export function iniReader(keys: string): (file: ConfigFile) => Setting[] {
  // To a regular expression, U+2028 starts a line too.
  const start = new RegExp(`^(?<![^\\n])[^\\S\\n]*(?:\\[([^\\]\\n]*)\\]|(${keys})[ \\t]{0,64}=)`, "gim");
  return ({ path, text }) => {
    const settings: Setting[] = [];
    const lines = new LineCounter(text);
    let section = "";
    start.lastIndex = 0;
    for (let match = start.exec(text); match; match = start.exec(text)) {
      const place = { from: path, line: lines.at(match.index) };
      const end = endOfValue(text, start.lastIndex);
      const raw = text.slice(start.lastIndex, end);
      const value = raw.includes("\n")
        ? raw.replace(/(?<=\n)[^\S\n]*[#;].*\n?/g, "").replace(/\\\s*/g, (part) => (part.includes("\n") ? " " : part))
        : raw;
      section = match[1]?.trim().toLowerCase() ?? section;
      const key = match[2]?.trim().toLowerCase() ?? "";
      settings.push({ section, key, value: key && value.trim(), place });
      start.lastIndex = end;
    }
    return settings;
  };
}

/** A backslash at the end of a line continues it, past any comment lines. */
function endOfValue(text: string, start: number): number {
  for (let at = start; ; ) {
    const end = text.indexOf("\n", at);
    if (end < 0) return text.length;
    const line = text.slice(at, end).trim();
    if (!line.endsWith("\\") && !(at > start && /^[#;]/.test(line))) return end;
    at = end + 1;
  }
}

/** The setting that holds: the last one. */
export function lastOf(settings: readonly Setting[], key: string, section?: string): Setting | undefined {
  return settings.findLast((one) => one.key === key && (section === undefined || one.section === section));
}

/** The words of a value, without quotes and a comment after them. */
export function wordsOf(value = ""): string[] {
  return value.replace(/(^|\s)#.*/, "").match(/[^\s"',]+/g) ?? [];
}

export const isOff = (value = ""): boolean => /^(|no?|f(alse)?|off|0|none)$/i.test(wordsOf(value)[0] ?? "");
