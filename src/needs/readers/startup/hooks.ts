import { baseName } from "../../../support/file-names.ts";
import { isBinary, meaningfulLines, shellWord } from "../../../support/text.ts";
import { continuedLines } from "../../../syntax/lines.ts";
import { UNKNOWN } from "../../../syntax/shell/variables.ts";
import { isLeftOver } from "../../../system/files/find.ts";
import { at, type Reason } from "../../core/reason.ts";
import { type Call, optionValue } from "../../survey/call.ts";
import { warnOfCap } from "../../survey/caps.ts";
import { LARGEST_FILE } from "../../survey/files.ts";
import type { Survey } from "../../survey/survey.ts";
import type { Entry } from "../../table/entry.ts";
import { startCommandsIn } from "./on-demand.ts";

const MOST_OWN_FILES = 256;
/** The expression that finds a hook in a line may be slow on a longer one. */
const LONGEST_LINE = 4096;
const OWN_ENDING = /\.(conf|cfg|ya?ml|toml|json|d)$/;
/** These folders of /etc hold the scripts of many programs, which count only by their own rules. */
const SHARED_FOLDER = /^(init|rc|crond?|kernel|grub|profile|default|network)$/;

type HookedCall = Pick<Call, "name" | "args" | "reason" | "folders">;

export const hasHooks = ({ hooks, sourced, starts, settings }: Entry): boolean =>
  [hooks, sourced, starts, settings].some(Boolean);

/** Queues what a program runs by its entry. Each hook hangs on an event that may never come. */
export function followHooks(survey: Survey, entry: Entry, call: HookedCall): void {
  const reason = { ...call.reason, optional: true };
  const found = (globs: string[] = []): string[] => survey.files.expand(...globs).filter((path) => !isLeftOver(path));
  const purpose = `hooks ${call.name} ${survey.programs().entries.indexOf(entry)}`;
  const isFirst = survey.seen.isFirst(purpose);
  if (isFirst) {
    for (const path of found(entry.hooks)) survey.queue.script(path, reason);
    for (const path of found(entry.sourced)) survey.queue.script(path, reason, { language: "shell" });
    for (const text of entry.starts ?? []) survey.queue.command(text, reason);
    for (const files of entry.mayRun ?? []) startCommandsIn(survey, files);
  }
  if (!entry.settings) return;

  const { args } = call;
  const { files, options = [], keys, command } = entry.settings;
  const expression = command ? new RegExp(command) : new RegExp(`^(?:${keys?.join("|")})(?:\\s{0,64}=|\\s)(.+)`, "i");
  const changed = optionValue(args, "--cd");
  const folders = changed ? [changed] : call.folders;
  const run = (line: string, from: Reason): void => {
    const text = survey.programs().bounded(entry, () => expression.exec(line.slice(0, LONGEST_LINE))?.[1]?.trim());
    if (!text) return;
    if (line.length > LONGEST_LINE) warnOfCap(survey, from, `this line has over ${LONGEST_LINE} characters`);
    // Quotes may hold a whole command, or one path with blanks.
    const bare = text.replace(/^(["'])(.*?)\1/, (_, _quote, inner: string) => asWord(survey, inner));
    survey.queue.command(asWord(survey, bare), from, new Map([["PWD", folders]]));
  };
  // Most daemons take a setting as an option too, and some a file of them as their only argument.
  for (const [index, arg] of args.entries()) run(`${arg.replace(/^--/, "")} ${args[index + 1] ?? ""}`, reason);
  const named = optionValue(args, ...options) ?? (args.length === 1 && options.length > 0 ? args[0] : undefined) ?? "";
  // A name that is partly unknown may be any that fits.
  const own = /\w/.test(baseName(named)) ? survey.files.expandIn(folders, named.replaceAll(UNKNOWN, "*")) : [];
  for (const { path, text } of survey.files.unread(purpose, ...own, ...(isFirst ? found(files) : []))) {
    for (const line of continuedLines(text, { dropsComments: true }))
      run(line.text, { ...at("hook", path, line.number), optional: true });
  }
}

const asWord = (survey: Survey, text: string): string =>
  survey.files.isExecutableScript(text) ? shellWord(text) : text;

/**
 * The hooks of a program that the table lacks: the executable scripts in its own folder of /etc, and those that the
 * files there or among its arguments name.
 */
export function followOwnHooks(survey: Survey, program: { path: string; args: string[]; reason: Reason }): void {
  const name = baseName(program.path).replace(/\.\w+$/, "");
  const table = survey.programs();
  if (table.called(name).some((entry) => hasHooks(entry) && !table.isUsers(entry)) || SHARED_FOLDER.test(name)) return;
  const names = survey.seen.isFirst(`own hooks ${name} ${program.reason.isGuess}`)
    ? [...new Set([name, name.replace(/(?<=\w{3})-?d(aemon)?$/, "")])]
    : [];
  const given = program.args
    .map((arg) => arg.replace(/^-[\w-]+=/, ""))
    .filter((arg) => /^\/(etc|opt|srv|home|usr\/local)\/[^*?$]*$/.test(arg));
  const own = (names.length > 0 ? survey.image.list("/etc") : []).filter((one) =>
    names.includes(one.replace(OWN_ENDING, "")),
  );
  const globs = [...own.flatMap((one) => ["", "/*", "/*/*"].map((below) => `/etc/${one}${below}`)), ...given];
  const queue = (path: string, reason: Reason): void => survey.queue.script(path, { ...reason, optional: true });
  // Its hooks are no surer than that it runs itself.
  const guess = program.reason.isGuess && { isGuess: true };
  let left = MOST_OWN_FILES;
  for (const path of globs.flatMap((glob) => survey.files.expand(glob))) {
    if (isLeftOver(path) || !survey.seen.isFirst(`own hook ${path} ${program.reason.isGuess}`)) continue;
    if (survey.files.isExecutableScript(path)) queue(path, program.reason);
    else if (isReadable(survey, path)) {
      if (left-- === 0 && survey.authors.isHandMade(program.reason.from))
        warnOfCap(survey, program.reason, `${name} has over ${MOST_OWN_FILES} files of settings`);
      if (left < 0) continue;
      const text = survey.image.readText(path) ?? "";
      for (const line of isBinary(text) ? [] : meaningfulLines(text, "#;")) {
        for (const named of pathsIn(line.text))
          if (survey.files.isExecutableScript(named)) queue(named, { ...at("hook", path, line.number), ...guess });
      }
    }
  }
}

/** A path in a line of settings may be a word, all that is between quotes, or the rest of the line. */
function pathsIn(line: string): Set<string> {
  const start = line.search(/(?<![\w./])\//);
  if (start < 0) return new Set();
  const words = line.match(/(?<![\w./])\/[\w.@+/\u0080-\uffff-]{2,}/g) ?? [];
  return new Set([...words, ...(line.match(/(?<=["'])\/[^"']+/g) ?? []), line.slice(start)]);
}

/** Keys and other secrets are for their owner alone, who may not be the one that plans. */
function isReadable({ image }: Survey, path: string): boolean {
  const { size = 0, mode = 0 } = image.stat(path) ?? {};
  return size <= LARGEST_FILE && ((mode & 0o004) !== 0 || /\.(conf|cfg|ini|ya?ml|toml|json)$/.test(path));
}
