import type { Code } from "./code.ts";

const FILLED_IN = "$unknown";

/** The tools whose command lines are told from any other text by their first words. */
const HELPERS =
  /(?<![\w-])(?:(?:modprobe|insmod|losetup|zramctl|brctl|vconfig|wg-quick|slcand|ldattach) |mount +(?:-|\/dev\/|\/\/)|ip +(?:-\w+ +)*(?:l|link|tuntap|tunnel|xfrm|fou|l2tp|macsec) |tc +(?:qdisc|filter|class) |sysctl +[-\w]|cryptsetup +(?:-|open|luks)|systemctl +(?:--\S+ +)*(?:re)?start )[^\0\n;)\]"'`]{0,512}/g;
/** A word that starts a string, or a line of a long one, with the quote before it. */
const STRING_START =
  /(["'`]|\bq[qwx]? ?[({[]|\[\[|%x[({]|^)[ \t]{0,64}((?:\/[\w./-]{1,128}\/)?[A-Za-z][\w.+-]{1,32})(?=[ \t]+[-\w/$%{"'`\\]|["']\s*[,\])])/gm;
const CLOSERS: Record<string, string> = { "(": ")", "{": "}", "[": "]" };
/** What joins one string to the next in a list or a sum: commas, operators, and the variables and calls between. */
const GLUE = /((?:[\w\s$@*+.,]|\([^()\n]{0,80}\)|(?<=,\s{0,64})\[|\[\w{0,32}\]){0,160}?)[fbru]{0,2}(["'`])/y;
const OPEN_END = /\s*(?:\+|\.\.?\s|,\s*\[?\s*[\w$@*.]+\s*[,\])])/y;
const PLACEHOLDER = /%(?:\(\w+\))?[-+#\d.*]*[hlz]*[a-zA-Z]|[$#]?\{[^}]{0,64}\}|\$\w+/g;
const PROGRAM_PATH = /(?<![\w/.])\/(?:etc|opt|s?bin|usr|lib)\/[\w/.+@-]{2,200}/g;

/**
 * The commands among a program's strings, each with the offset at which it first stands. What the program fills in at
 * run time becomes a variable that has no value. `matters` tells the programs whose arguments are worth reading.
 */
export function commandsIn({ text, layout, recipes }: Code, matters: (word: string) => boolean): Map<string, number> {
  const found = new Map(recipes);
  const add = (command: string, at: number): void => {
    const plain = command
      .replace(PLACEHOLDER, FILLED_IN)
      .replace(/\\n/g, "\n")
      .replace(/[^\w\s$=:,./@+>|&;-]/g, " ");
    if (!found.has(plain)) found.set(plain, at);
  };
  const starts = new Set<number>();
  for (const { 0: whole, 1: opener = "", 2: word = "", index } of layout === "script"
    ? text.matchAll(STRING_START)
    : []) {
    if (!matters(word)) continue;
    const at = index + whole.length - word.length;
    const command = joinedStrings(text, at, opener);
    // `mount` starts many a message, and with any two words after it would keep every filesystem.
    if (word === "mount" && !/\s[-/]|\$unknown\s+\$unknown/.test(command.replace(PLACEHOLDER, FILLED_IN))) continue;
    starts.add(at + word.lastIndexOf("/") + 1);
    add(command, at);
  }
  for (const { 0: command, index } of recipes ? [] : text.matchAll(HELPERS))
    if (!starts.has(index)) add(command, index);
  return found;
}

/** The string that goes on at `at`, with those that a list or a sum puts after it, as one command line. */
function joinedStrings(text: string, start: number, opener: string): string {
  let command = "";
  for (let at = start, quote = opener.slice(-1); command.length < 1024; ) {
    const rest = text.slice(at, at + 1024).replace(/\n.*/s, "");
    const end = quote === "" ? -1 : rest.indexOf(CLOSERS[quote] ?? quote);
    command += end < 0 ? rest : rest.slice(0, end);
    if (end < 0 || quote in CLOSERS) break;
    GLUE.lastIndex = OPEN_END.lastIndex = at + end + 1;
    const [, glue, next = ""] = GLUE.exec(text) ?? [];
    // A line that just ends is a statement of its own.
    if (glue === undefined || /^\s*\n\s*\w|[\w)]\s*\n\s*\w/.test(glue))
      return OPEN_END.test(text) ? `${command} ${FILLED_IN}` : command;
    const parts = glue.split(",").map((part) => (/\w/.test(part) ? FILLED_IN : ""));
    command += parts.join(" ");
    [at, quote] = [GLUE.lastIndex, next];
  }
  return command;
}

/** The paths among its strings, of which some are programs that it runs. */
export function pathsIn({ text }: Code): string[] {
  return [...new Set(text.match(PROGRAM_PATH))];
}

/** For a reason. */
export const describeCommand = (command: string): string =>
  `the command "${command.replaceAll(FILLED_IN, "...").replace(/\s+/g, " ").trim()}"`;
