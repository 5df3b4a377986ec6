import type { ConfigFile } from "../../modules/config-files.ts";

/** A `Key=value` line, or a section's heading, whose key is empty. Sections and keys are in lower case. */
export interface Setting {
  section: string;
  key: string;
  value: string;
  /** The file and line. */
  from: string;
}

/** Reads systemd's syntax, which also covers key files and plain `NAME=value` lists. Other lines are passed over. */
export function parseIni({ path, text }: ConfigFile): Setting[] {
  const settings: Setting[] = [];
  let section = "";
  let pending = "";
  let first = 0;
  for (const [index, raw] of `${text}\n`.split("\n").entries()) {
    const part = raw.trim();
    if (part.startsWith("#") || part.startsWith(";")) continue;
    if (pending === "") first = index + 1;
    if (part.endsWith("\\")) {
      pending += `${part.slice(0, -1)} `;
      continue;
    }
    const line = pending + part;
    const from = `${path}:${first}`;
    const cut = line.indexOf("=");
    pending = "";
    if (line.startsWith("[") && line.includes("]")) {
      section = line.slice(1, line.indexOf("]")).trim().toLowerCase();
      settings.push({ section, key: "", value: "", from });
    } else if (cut > 0) {
      settings.push({ section, key: line.slice(0, cut).trim().toLowerCase(), value: line.slice(cut + 1).trim(), from });
    }
  }
  return settings;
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
