import type { Image } from "../../image/image.ts";
import { parseConfigTxt } from "../../syntax/boot-loaders/config-txt.ts";
import type { Place } from "../../syntax/lines.ts";
import { existing } from "../files/find.ts";
import { type Fault, MOST_INCLUDES } from "./setup.ts";

export interface ConfigLine {
  name: string;
  value: string;
  place: Place;
  /** The filters in force. Few can be decided without the board, so the line counts whatever they are. */
  filters: string;
  /** The serial number among them. No board follows the lines of two. */
  serial?: string;
}

/** A filter takes the place of an earlier one of its kind. All that have no kind of their own are taken for models. */
const kindOf = (filter: string): string =>
  /^(0x|none$|edid|hdmi|tryboot|board-type|(boot_)?partition|(gpio|bootvar)\d\d?)/.exec(filter)?.[0] ?? "model";

/** The lines of a config.txt that some board may follow, with those of each included file in its place. */
export function configLines(image: Image, top: string, file: string): { lines: ConfigLine[]; faults: Fault[] } {
  const lines: ConfigLine[] = [];
  const faults: Fault[] = [];
  const inForce = new Map<string, string>();
  let filters = "";
  let includes = 0;
  const read = (from: string, within: readonly string[]): void => {
    for (const { name, value, line } of parseConfigTxt(image.readText(from) ?? "")) {
      const place = { from, line };
      if (name === "[") {
        if (value === "all") inForce.clear();
        else inForce.set(kindOf(value), `[${value}]`);
        if (value !== "none") inForce.delete("none");
        filters = [...inForce.values()].join("");
      } else if (inForce.has("none")) continue;
      else if (name !== "include") lines.push({ name, value, place, filters, serial: inForce.get("0x") });
      else {
        const [path] = existing(image, [`${top}/${value}`]);
        if (path === undefined) faults.push({ place, cause: `it includes ${value}, which is not in the image` });
        else if (within.includes(path) || ++includes > MOST_INCLUDES)
          faults.push({ place, cause: `it includes ${value} without end` });
        else read(path, [...within, path]);
      }
    }
  };
  read(file, [file]);
  return { lines, faults };
}

/** The lines whose value a setting may end up with: the last one with no filter, and those after it. */
export function finalLines(lines: readonly ConfigLine[], ...names: string[]): ConfigLine[] {
  const own = lines.filter(({ name }) => names.includes(name));
  const last = own.findLastIndex(({ filters }) => filters === "");
  return own.slice(Math.max(last, 0));
}

/** The same as values, with the defaults where a board may see none of the lines. */
export function finalValues(lines: readonly ConfigLine[], name: string, ...defaults: string[]): string[] {
  const own = finalLines(lines, name);
  return [...new Set([...(own[0]?.filters === "" ? [] : defaults), ...own.map(({ value }) => value)])];
}
