import { baseName } from "../../support/file-names.ts";
import { fnmatch } from "../../support/fnmatch.ts";
import { isKnown, namesIn, UNKNOWN, type Values, type Variables } from "../../syntax/shell/variables.ts";
import { isVendors } from "../../system/files/ownership.ts";
import { followHooks, hasHooks } from "../readers/startup/hooks.ts";
import { optionValue, optionValues } from "../survey/call.ts";
import { warnOfCap } from "../survey/caps.ts";
import type { Survey } from "../survey/survey.ts";
import type { Arguments } from "../table/entry.ts";
import type { ProgramTable } from "../table/table.ts";
import { interpret, isMake, runMake } from "./interpreters.ts";
import { BUILT_IN, filesNamed, pathsOf, type Site } from "./program-paths.ts";
import { noteOpenCommand } from "./starts.ts";
import { foldersOf, isParameter } from "./words.ts";

/** A wrapper's options whose value may look like a program. */
const NAMES_NO_PROGRAM = /^(-[uUg]|--(user|group|chuid|name|unit|identifier|pidfile))$/;
const MOST_WRAPPERS = 16;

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
  if (how?.are === "code" && interpret(survey, [word, ...args], site)) return;
  if (isMake(word) && runMake(survey, [word, ...args], site)) return;
  // OpenRC's own functions.
  if (/^(need|want)$/.test(word) && site.values.get("RC_SVCNAME"))
    for (const service of args.filter((arg) => /^[^!$]+$/.test(arg))) survey.queue.service(service, reason);
  const paths = pathsOf(survey, word, site);
  for (const path of paths) {
    // A script of the user's may have the name of a known program.
    const language = hasReader && isVendors(path) ? "none" : undefined;
    // An init script calls its wrapper in hundreds of ways, and all that they mean is the command behind it.
    if (how?.are !== "command" || !isVendors(path)) survey.queue.script(path, reason, { args, variables, language });
    else if (survey.seen.isFirst(`wrapper ${path} ${reason.optional} ${reason.isGuess}`))
      survey.queue.script(path, reason, { language });
  }
  for (const entry of table.called(word)) followHooks(survey, entry, { name, args, reason, folders });
  if (how?.are === "data") return;
  if (depth > MOST_WRAPPERS) {
    warnOfCap(survey, reason, `this has over ${MOST_WRAPPERS} wrappers`);
    return;
  }
  if (how?.after?.some((glob) => fnmatch(glob, args[0] ?? "")) === false) return;

  const takesCommand = how?.are === "shell" || how?.takesLine;
  const flag = takesCommand ? args.findIndex((arg) => /^(-[a-z]*c[a-z]*|--command)$/.test(arg)) : -1;
  const operand = args.findIndex(
    (arg, index) => index > flag && !/^[-+]/.test(arg) && !/^[-+]\w*o$/.test(args[index - 1] ?? ""),
  );
  if (how?.are === "line") {
    const text = args.filter((arg) => arg !== name).join(" ");
    survey.queue.command(text, reason, new Map([...variables, ...usedIn(text, site)]));
  } else if (flag >= 0) {
    const text = args[operand] ?? "";
    const used = usedIn(text, site);
    for (const [index, arg] of args.slice(operand + 2, operand + 11).entries()) used.set(`${index + 1}`, [arg]);
    survey.queue.command(text, reason, new Map([...variables, ...used]));
    if (how?.takesLine) launch(survey, wrapped(survey, how, args.slice(0, flag), site), site, depth + 1);
  } else if (how?.are === "shell") {
    const scripts = operand < 0 ? [] : filesNamed(survey, site, args[operand] as string);
    if (scripts.length === 0 && args[operand]?.includes(UNKNOWN)) noteOpenCommand(survey, site);
    for (const path of scripts)
      survey.queue.script(path, reason, { args: args.slice(operand + 1), variables, language: "shell" });
  } else if (how?.are === "chroot") {
    const [root, program, ...rest] = args.slice(args.findIndex((arg) => !arg.startsWith("-")));
    const inside = program?.startsWith("/") ? survey.files.expand(`${root}${program}`) : [];
    if (program) launch(survey, [inside[0] ?? program, ...rest], site, depth + 1);
  } else if (how?.are === "lines") {
    for (const text of args.slice(1))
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
    const behind = word === UNKNOWN ? behindUnknown(survey, args, site) : [];
    if (behind.length > 0) launch(survey, behind, { ...site, reason: { ...reason, optional: true } }, depth + 1);
    else if (paths.length === 0 && word.includes(UNKNOWN)) noteOpenCommand(survey, site);
    // Any other program may be a wrapper too, or take a hook, as in `wpa_cli -a /etc/on-change`.
    for (const value of args.map((arg) => arg.replace(/^-[\w-]+=/, ""))) {
      const path = [...new Set([value, value.replace(/\s.*/s, "")])].find((one) =>
        survey.files.isExecutableScript(one),
      );
      if (path) survey.queue.script(path, { ...reason, optional: true });
    }
  }
}

/** A variable that nothing sets, as in `$WRAPPER /usr/lib/a/daemon`, is empty or a wrapper. Either way this runs. */
function behindUnknown(survey: Survey, args: string[], site: Site): string[] {
  const start = args.findIndex((arg) => arg !== UNKNOWN);
  const word = args[start] ?? "";
  if (BUILT_IN.test(word) || leadsOn(survey.programs(), word)) return args.slice(start);
  // In a package's script, a bare word is more often the unknown program's verb.
  if (!word.includes("/") && !survey.authors.isHandMade(site.reason.from)) return [];
  return isKnown(word) && pathsOf(survey, word, site).some((path) => isExecutable(survey, path))
    ? args.slice(start)
    : [];
}

const isExecutable = ({ image }: Survey, path: string): boolean => ((image.stat(path)?.mode ?? 0) & 0o111) !== 0;

/** Under `su` or `sudo -u`, a command has that user's home, and may start in it. */
function asUser(survey: Survey, how: Arguments, args: string[], site: Site): Site {
  const isName = (arg: string, index: number): boolean =>
    /^\w[\w-]*$/.test(arg) && !/^-\w*[cs]$/.test(args[index - 1] ?? "");
  const command = args.findIndex((arg, index) => !/^-|=/.test(arg) && !NAMES_NO_PROGRAM.test(args[index - 1] ?? ""));
  const user =
    optionValue(args.slice(0, command < 0 ? undefined : command), "-u", "--user") ??
    (how.user === "operand" ? args.find(isName) : undefined);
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

const chosen = (values: Values, names: readonly string[]): Variables =>
  new Map(names.flatMap((name) => (values.get(name) ? [[name, values.get(name) as string[]] as const] : [])));

/** The variables that a command's text uses. */
const usedIn = (text: string, { values }: Site): Variables =>
  chosen(
    values,
    namesIn(text).filter((name) => !isParameter(name)),
  );

/** Whether a program's arguments may tell what else runs or is loaded. */
export const leadsOn = (table: ProgramTable, word: string): boolean =>
  table.takes(word, "command", "line", "shell", "code") ||
  table.hasReader(word) ||
  table.called(word).some(hasHooks) ||
  isMake(word);

/** Whether a wrapper has an option such as `--stop`. What follows `--` is its program's. */
export function startsNothing(how: Arguments | undefined, args: readonly string[]): boolean {
  const first = how?.unless ? args.find((arg) => arg === "--" || how.unless?.includes(arg)) : undefined;
  return first !== undefined && first !== "--";
}

/** The command among a wrapper's arguments. */
function wrapped(survey: Survey, how: Arguments, args: string[], site: Site): string[] {
  const end = args.includes("--") ? args.indexOf("--") : args.length;
  const own = args.slice(0, end);
  if (startsNothing(how, args)) return [];
  const [program] = (how.programOptions ?? []).flatMap((option) => optionValues(own, option));
  if (program) return [program, ...args.slice(end + 1)];
  // A lock is often the script itself.
  const lock = how.takesLock ? args.findIndex((arg) => arg.includes("/")) : -1;
  const mayBeProgram = (arg: string, index: number): boolean =>
    !/^-|^[^/]*[\s=]/.test(arg) &&
    !NAMES_NO_PROGRAM.test(args[index - 1] ?? "") &&
    (index !== lock || index === args.length - 1);
  const isProgram = (arg: string, index: number): boolean => {
    if (!mayBeProgram(arg, index)) return false;
    const isBare = arg === baseName(arg);
    if (BUILT_IN.test(arg)) return true;
    if (leadsOn(survey.programs(), arg)) return isBare || /\/s?bin\//.test(arg) || survey.files.expand(arg).length > 0;
    return pathsOf(survey, arg, site).some((path) => isBare || isExecutable(survey, path));
  };
  const found = args.findIndex(isProgram);
  // The program may be one that the image lacks, or that can't be told. One that it has goes before these, but for a
  // plain tool's name right after them, as in `nice /data/run install`.
  const absent = args.findIndex(
    (arg, index) =>
      mayBeProgram(arg, index) && (arg.includes(UNKNOWN) || (arg.startsWith("/") && !survey.image.lstat(arg))),
  );
  const isVerb =
    absent >= 0 &&
    found === absent + 1 &&
    isKnown(args[absent] as string) &&
    survey.programs().takes(args[found] as string, "data");
  const start = found < 0 || isVerb ? absent : found;
  return start < 0 ? [] : args.slice(start).filter((arg, index) => index !== 1 || arg !== "--");
}
