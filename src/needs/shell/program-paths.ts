import { programPaths } from "../../image/programs.ts";
import { LIMITS } from "../../support/limits.ts";
import { isKnown, UNKNOWN, type Values } from "../../syntax/shell/variables.ts";
import type { Reason } from "../core/reason.ts";
import { capped } from "../survey/caps.ts";
import type { Survey } from "../survey/survey.ts";
import type { Step } from "./script-variables.ts";
import { filesThatFit, foldersOf, isProgramName } from "./words.ts";

/** The shell has these itself, so it looks for no file. */
export const BUILT_IN =
  /^(\[\[?|test|echo|printf|true|false|kill|pwd|exec|eval|command|time|type|hash|case|esac|fi|set|unset|exit|return|break|continue|trap|wait|umask|ulimit|getopts)$/;
const MOST_FOLDERS = 64;

/** Where a command stands. */
export interface Site {
  reason: Reason;
  values: Values;
  /** The variables that the programs which it runs inherit. */
  exported: string[];
  step: Step;
}

/** The files that a word names. A plain path counts even where the image lacks it, as the device may not. */
export function filesNamed(survey: Survey, { reason, values }: Site, word: string): string[] {
  const isPath = word.startsWith("/") && word.length < LIMITS.pathBytes && !/[\0\n]/.test(word);
  if (isPath && !word.includes(UNKNOWN) && survey.image.stat(word)?.type === "file" && !/\/[./]/.test(word))
    return [word];
  if (!isKnown(word)) return (survey.authors.isUsers(reason) && filesThatFit(survey, word, values, reason)) || [];
  const found = survey.files.expandIn(foldersOf(values), word);
  return found.length === 0 && isPath && !/[*?]|\/$/.test(word) && !survey.image.lstat(word) ? [word] : found;
}

/** The files that a command's first word may stand for. */
export function pathsOf(survey: Survey, word: string, site: Site): string[] {
  if (BUILT_IN.test(word)) return [];
  if (word.includes("/")) return filesNamed(survey, site, word);
  if (!isProgramName(word) || Buffer.byteLength(word) > 255) return [];
  const { image } = survey;
  const own = (site.values.get("PATH") ?? [])
    .flatMap((list) => list.split(":"))
    .filter((one) => /^\/[^$*]*$/.test(one));
  const folders = capped(survey, site.reason, [...new Set(own)], MOST_FOLDERS, "search path folder");
  const paths = [...programPaths(image, word), ...survey.files.expandIn(folders, word)];
  // With a merged /usr, /bin and /usr/bin hold the same file.
  const places = paths.map((path) => image.locate(path));
  return paths.filter((_, index) => places.indexOf(places[index] as string) === index);
}
