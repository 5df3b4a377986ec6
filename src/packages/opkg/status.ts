import type { Image } from "../../image/image.ts";
import { readRecordLines } from "../core/path-lists.ts";
import { unusable } from "../core/records.ts";

/** A package's fields, by their names in lower case. A value has its further lines after newlines. */
export type Fields = ReadonlyMap<string, string>;

/** opkg's status, or a package's control file. */
export function readStanzas(image: Image, file: string): Fields[] {
  const lines = readRecordLines(image, file);
  if (!lines) throw unusable(`${file} is missing`);
  const stanzas: Fields[] = [];
  let [fields, key] = [new Map<string, string>(), ""];
  for (const [index, line] of lines.entries()) {
    const [start, name] = /^([^\s:]+):/.exec(line) ?? [];
    if (line.trim() === "") [fields, key] = [new Map(), ""];
    else if (start && name) {
      if (fields.size === 0) stanzas.push(fields);
      key = name.toLowerCase();
      fields.set(key, line.slice(start.length).trim());
    } else if (key && /^[ \t]/.test(line)) fields.set(key, `${fields.get(key)}\n${line.trim()}`);
    else throw unusable(`${file}:${index + 1} is no field`);
  }
  return stanzas;
}
