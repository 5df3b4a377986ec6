import { programPaths } from "../../image/programs.ts";
import { modulesInCommand } from "../../modules/modprobe-config.ts";
import { baseName } from "../../support/file-names.ts";
import { fnmatch } from "../../support/fnmatch.ts";
import { isKnown, namesIn, type Values, type Variables } from "../../syntax/shell/variables.ts";
import { isVendors } from "../../system/files/ownership.ts";
import { may, type Need } from "../core/need.ts";
import type { Reason } from "../core/reason.ts";
import { followHooks, hasHooks } from "../readers/startup/hooks.ts";
import { optionValue, optionValues, TAKES_CODE } from "../survey/call.ts";
import type { Survey } from "../survey/survey.ts";
import type { Arguments } from "../table/entry.ts";
import type { ProgramTable } from "../table/table.ts";
import { filesThatFit, foldersOf, isParameter } from "./words.ts";

/** The shell has these itself, so it looks for no file. */
export const BUILT_IN =
  /^(\[\[?|test|echo|printf|true|false|kill|pwd|exec|eval|command|time|type|hash|case|esac|fi|set|unset|exit|return|break|continue|trap|wait|umask|ulimit|getopts)$/;
/** A wrapper's options whose value may look like a program. */
const NAMES_NO_PROGRAM = /^(-[uUg]|--(user|group|chuid|name|unit|identifier|pidfile))$/;
const MOST_WRAPPERS = 8;
const MOST_ARGUMENTS = 64;

/** Where a command stands. */
export interface Site {
  reason: Reason;
  values: Values;
  /** The variables that the programs which it runs inherit. */
  exported: string[];
}

/** Queues the programs that a command runs: its own, and those behind a wrapper, a shell or an interpreter. */
export function launch(survey: Survey, [word = "", ...args]: string[], outer: Site, depth = 0): void {
  const table = survey.programs();
  const name = baseName(word);
  const how = table.argumentsOf(word);
  const site = how?.user ? asUser(survey, how, args, outer) : outer;
  const { reason } = site;
  const variables = chosen(site.values, site.exported);
  const folders = foldersOf(site.values);
  const hasReader = table.hasReader(word);
  // What an interpreter needs follows from its code, where that can be read.
  if (how?.are === "code" && interpret(survey, args, site)) return;
  for (const path of pathsOf(survey, word, site)) {
    // A script of the user's may have the name of a known program.
    const language = hasReader && isVendors(path) ? "none" : undefined;
    survey.queue.script(path, reason, { args, variables, language });
  }
  for (const entry of table.called(word)) followHooks(survey, entry, { name, args, reason, folders });
  if (how?.are === "data" || depth > MOST_WRAPPERS) return;
  if (how?.after?.some((glob) => fnmatch(glob, args[0] ?? "")) === false) return;

  const takesCommand = how?.are === "shell" || how?.takesLine;
  const flag = takesCommand ? args.findIndex((arg) => /^(-[a-z]*c[a-z]*|--command)$/.test(arg)) : -1;
  const operand = args.findIndex(
    (arg, index) => index > flag && !/^[-+]/.test(arg) && !/^[-+]\w*o$/.test(args[index - 1] ?? ""),
  );
  if (how?.are === "line") {
    survey.queue.command(args.filter((arg) => arg !== name).join(" "), reason, variables);
  } else if (flag >= 0) {
    const text = args[operand] ?? "";
    const used = chosen(
      site.values,
      namesIn(text).filter((one) => !isParameter(one)),
    );
    for (const [index, arg] of args.slice(operand + 2, operand + 11).entries()) used.set(`${index + 1}`, [arg]);
    survey.queue.command(text, reason, new Map([...variables, ...used]));
    if (how?.takesLine) launch(survey, wrapped(survey, how, args.slice(0, flag), site), site, depth + 1);
  } else if (how?.are === "shell") {
    for (const path of operand < 0 ? [] : filesNamed(survey, site, args[operand] as string))
      survey.queue.script(path, reason, { args: args.slice(operand + 1), variables, language: "shell" });
  } else if (how?.are === "chroot") {
    const [root, program, ...rest] = args.slice(args.findIndex((arg) => !arg.startsWith("-")));
    const inside = program?.startsWith("/") ? survey.files.expand(`${root}${program}`) : [];
    if (program) launch(survey, [inside[0] ?? program, ...rest], site, depth + 1);
  } else if (how?.are === "lines") {
    for (const text of args.slice(1, MOST_ARGUMENTS))
      if (/[\s/]/.test(text)) survey.queue.command(text, { ...reason, optional: true }, variables);
  } else if (how?.are === "command") {
    // The shell's own `exec` has a program for its first argument, wherever that lies.
    launch(
      survey,
      name === "exec" && !args[0]?.startsWith("-") ? args : wrapped(survey, how, args, site),
      site,
      depth + 1,
    );
  } else if (!hasReader && !BUILT_IN.test(name)) {
    // Any other program may be a wrapper too, or take a hook, as in `wpa_cli -a /etc/on-change`.
    for (const path of args.slice(0, MOST_ARGUMENTS).map((arg) => arg.replace(/^-[\w-]+=|\s.*/gs, ""))) {
      if (survey.files.isExecutableScript(path)) survey.queue.script(path, { ...reason, optional: true });
    }
  }
}

/** Under `su` or `sudo -u`, a command has that user's home, and may start in it. */
function asUser(survey: Survey, how: Arguments, args: string[], site: Site): Site {
  const isName = (arg: string, index: number): boolean =>
    /^\w[\w-]*$/.test(arg) && !/^-\w*[cs]$/.test(args[index - 1] ?? "");
  const user =
    optionValue(args.slice(0, 6), "-u", "--user") ?? (how.user === "operand" ? args.find(isName) : undefined);
  if (!user || !isKnown(user)) return site;
  const { home } = survey.system.accounts().named(user);
  const own: Variables = new Map([
    ["HOME", [home]],
    ["PWD", [...(site.values.get("PWD") ?? []), home]],
  ]);
  return {
    ...site,
    values: { get: (key) => own.get(key) ?? site.values.get(key) },
    exported: [...site.exported, "HOME"],
  };
}

/** Reads an interpreter's code, on its command line or in a file. False where more may be behind it. */
function interpret(survey: Survey, args: string[], site: Site): boolean {
  const { reason } = site;
  const at = args.findIndex((arg, index) => !arg.startsWith("-") && !/^-[IWX]$/.test(args[index - 1] ?? ""));
  const [operand = "", option = ""] = [args[at], args[at - 1]];
  if (TAKES_CODE.test(option)) {
    survey.add(reason, loadsIn(operand));
    // A distribution's one-liners only handle text. Anyone else's may do anything.
    return isVendors(reason.from);
  }
  const paths = at < 0 || option === "-m" ? [] : filesNamed(survey, site, operand);
  for (const path of paths) survey.queue.script(path, reason, { args: args.slice(at + 1), language: "other" });
  return paths.length > 0;
}

/** In another language, a call such as `run(["modprobe", "x"])` still reads as a command once it is bare. */
export function loadsIn(code: string): Need[] {
  const bare = code
    .replace(/["']/g, "")
    .replace(/[[\],]/g, " ")
    .replace(/[()`]/g, ";");
  return may(...modulesInCommand(bare).slice(0, 256));
}

const chosen = (values: Values, names: readonly string[]): Variables =>
  new Map(names.flatMap((name) => (values.get(name) ? [[name, values.get(name) as string[]] as const] : [])));

/** Whether a program's arguments may tell what else runs or is loaded. */
export const leadsOn = (table: ProgramTable, word: string): boolean =>
  table.takes(word, "command", "line", "shell", "code") || table.hasReader(word) || table.called(word).some(hasHooks);

/** A plain path counts even where the image lacks it, as the device may not. */
function filesNamed(survey: Survey, { reason, values }: Site, word: string): string[] {
  if (!isKnown(word)) return survey.authors.isUsers(reason) ? filesThatFit(survey, word, values) : [];
  return /^(\/[\w.+@-]{1,255}){1,16}$/.test(word) && !survey.image.lstat(word)
    ? [word]
    : survey.files.expandIn(foldersOf(values), word);
}

/** The files that a command's first word may stand for. */
function pathsOf(survey: Survey, word: string, site: Site): string[] {
  if (BUILT_IN.test(word)) return [];
  if (word.includes("/")) return filesNamed(survey, site, word);
  if (!/^[\w.+@-]{1,255}$/.test(word)) return [];
  const { image } = survey;
  const own = (site.values.get("PATH") ?? [])
    .flatMap((list) => list.split(":"))
    .filter((one) => /^\/[^$*]*$/.test(one));
  const paths = [
    ...programPaths(image, word),
    ...survey.files.expandIn([...new Set(own)].slice(0, MOST_ARGUMENTS), word),
  ];
  // With a merged /usr, /bin and /usr/bin hold the same file.
  const places = paths.map((path) => image.locate(path));
  return paths.filter((_, index) => places.indexOf(places[index] as string) === index);
}

/** The command among a wrapper's arguments. */
function wrapped(survey: Survey, how: Arguments, args: string[], site: Site): string[] {
  const end = args.includes("--") ? args.indexOf("--") : args.length;
  const own = args.slice(0, end);
  if (own.some((arg) => how.unless?.includes(arg))) return [];
  const [program] = (how.programOptions ?? []).flatMap((option) => optionValues(own, option));
  if (program) return [program, ...args.slice(end + 1)];
  // A lock is often the script itself.
  const lock = how.takesLock ? args.findIndex((arg) => arg.includes("/")) : -1;
  const start = args.slice(0, MOST_ARGUMENTS).findIndex((arg, index) => {
    if (arg.startsWith("-") || /[\s=]/.test(arg) || NAMES_NO_PROGRAM.test(args[index - 1] ?? "")) return false;
    const name = baseName(arg);
    if (index === lock && index < args.length - 1) return false;
    if (leadsOn(survey.programs(), arg))
      return arg === name || /\/s?bin\//.test(arg) || survey.files.expand(arg).length > 0;
    return pathsOf(survey, arg, site).some((path) => name === arg || (survey.image.stat(path)?.mode ?? 0) & 0o111);
  });
  return start < 0 ? [] : args.slice(start).filter((arg, index) => index !== 1 || arg !== "--");
}
