import { parentOf } from "../../support/file-names.ts";
import { fnmatch } from "../../support/fnmatch.ts";
import type { Command } from "../../syntax/shell/parse.ts";
import { BETWEEN_ARGUMENTS, isKnown, UNKNOWN, type Values } from "../../syntax/shell/variables.ts";
import type { System } from "../../system/system.ts";
import type { Reason } from "../core/reason.ts";
import { warnOfCap } from "../survey/caps.ts";
import type { Survey } from "../survey/survey.ts";

export const isParameter = (name: string): boolean => /^[1-9@*]$/.test(name);

/** Whether a word may name a program on the search path. */
export const isProgramName = (word: string): boolean => /^[\w.+@\u0080-\uffff-][^/*?$=\0\n]{0,254}$/.test(word);

/** The name under which a variable is kept. A function's parameters are its own; all else is the whole script's. */
export const keyOf = (name: string, scope?: string): string => (scope && isParameter(name) ? `${name} ${scope}` : name);

const MOST_SHIFTS = 128;

/** What a parameter may be in a call with these arguments. Where the callee shifts, any later one may take its place. */
export function parameterValues(name: string, args: readonly string[], shifts: boolean): string[] {
  const rests = shifts ? args.slice(0, MOST_SHIFTS).map((_, index) => args.slice(index)) : [args];
  const values = rests.map((rest) =>
    name === "@" ? rest.join(BETWEEN_ARGUMENTS) : name === "*" ? rest.join(" ") : (rest[Number(name) - 1] ?? ""),
  );
  return shifts && args.length > MOST_SHIFTS ? [...values, UNKNOWN] : values;
}

/** Where a relative path may start: any folder that was changed to, or else beside the script or at the root. */
export function foldersOf(values: Values): string[] {
  const folders = [...(values.get("PWD") ?? []), ...(values.get("0") ?? []).map(parentOf), "/"];
  return [...new Set(folders.filter((folder) => folder.startsWith("/") && isKnown(folder)))];
}

/** Where people put their own software, and so what a variable such as `$APP_HOME` may stand for. */
const SOFTWARE = ["/opt", "/opt/*", "/opt/*/*", "/srv", "/srv/*", "/usr/local", "/root", "/home/*", "/home/*/*"];
const PROGRAMS = ["/usr", "/usr/*bin", "/usr/local/*bin"];
const MOST_FILES = 32;
/** Two open folders at the top would be a walk through the whole image. */
const TOO_OPEN = /^\/?\*\/\*\/\*|^\/\*\/\*/;

/** A word with `*` for each part that only the running system knows. */
const globOf = (word: string): string => word.replaceAll(UNKNOWN, "*").replace(/\*+/g, "*");

/** Whether a command's first word calls one of the script's functions, as `do_$action` may. */
export function mayBeFunction(word: string, functions: ReadonlySet<string>): boolean {
  if (!word.includes(UNKNOWN)) return functions.has(word);
  return globOf(word) !== "*" && [...functions].some((name) => fnmatch(globOf(word), name));
}

/**
 * The files that fit a path of which only a part is known, as `/opt/app-$VERSION/run`. Undefined, with a warning,
 * if too many do.
 */
export function filesThatFit(survey: Survey, word: string, values: Values, reason: Reason): string[] | undefined {
  const glob = globOf(word);
  if (!isKnown(glob) || !glob.includes("/") || /^[*/]*$/.test(glob) || TOO_OPEN.test(glob)) return [];
  const near = foldersOf(values);
  const paths = glob.startsWith("*/")
    ? survey.files.expandIn([...new Set([...near, ...near.map(parentOf), ...SOFTWARE, ...PROGRAMS])], glob.slice(2))
    : survey.files.expandIn(near, glob);
  if (paths.length <= MOST_FILES) return paths;
  if (survey.authors.isHandMade(reason.from)) warnOfCap(survey, reason, `over ${MOST_FILES} files fit ${glob}`);
  return undefined;
}

const TILDE = /^((?:\w+=(?:[^"'~]*:)?)?)~([a-z_][\w-]*)?(?=[/:]|$)/;
const BRACES = /^([^"'`{}()=]*(?<!\$))\{([^"'`{}()\s,]*,[^"'`{}()\s]*)\}(.*)$/;
const MOST_WORDS = 256;
const LONGEST_WORD = 4096;

/** A command with `~` and Bash's `{a,b}` written out, as the shell does before it looks at variables. */
export function writtenOut({ accounts }: System, command: Command): Command {
  const { words, input, output } = command;
  if (![...words, input, output].some((word) => word && /[~,]/.test(word))) return command;
  const withHome = (word: string): string =>
    word.replace(TILDE, (_, before: string, name?: string) => before + (name ? accounts().named(name).home : "$HOME"));
  return {
    ...command,
    words: words.flatMap(alternatives).map(withHome),
    input: input && withHome(input),
    output: output && withHome(output),
  };
}

function alternatives(word: string): string[] {
  let words = [word];
  while (word.length < LONGEST_WORD && words.length < MOST_WORDS && words.some((one) => BRACES.test(one))) {
    words = words.flatMap((one) => {
      const [, before, list, after] = BRACES.exec(one) ?? [];
      return list?.split(",").map((each) => `${before}${each}${after}`) ?? one;
    });
  }
  const whole = words.filter((one) => !BRACES.test(one)).slice(0, MOST_WORDS);
  return whole.length < words.length ? [...whole, UNKNOWN] : whole;
}
