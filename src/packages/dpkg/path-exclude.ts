import type { Image } from "../../image/image.ts";
import { fnmatch } from "../../support/fnmatch.ts";
import { meaningfulLines } from "../../support/text.ts";
import type { Place } from "../../syntax/lines.ts";

const DROP_INS = "/etc/dpkg/dpkg.cfg.d";
/** Our own `path-exclude` lines, which `hook enable --filter` writes. */
export const FILTER_FILE = `${DROP_INS}/kmodtrim-filter`;

/**
 * Gives the `path-exclude` line that keeps dpkg from unpacking a file, if any. The last line that matches decides.
 * Our own don't count: they follow the prune, and their hook takes what they leave out off dpkg's lists.
 * Undefined for an image with no such line, as most are.
 */
export function pathExcludes(image: Image): ((listed: string) => Place | undefined) | undefined {
  const dropIns = image.list(DROP_INS).filter((name) => /^[\w-]+$/.test(name));
  const rules = [...dropIns.map((name) => `${DROP_INS}/${name}`), "/etc/dpkg/dpkg.cfg"].flatMap((from) =>
    meaningfulLines(image.readText(from) ?? "").flatMap(({ number: line, text }) => {
      const [, side, glob] = /^path-(ex|in)clude[=\s]+["']?([^"']+)/.exec(text) ?? [];
      if (!glob || (side === "ex" && from === FILTER_FILE)) return [];
      return [{ glob, place: side === "ex" ? { from, line } : undefined }];
    }),
  );
  if (!rules.some(({ place }) => place)) return undefined;
  return (listed) => rules.findLast(({ glob }) => fnmatch(glob, listed))?.place;
}
