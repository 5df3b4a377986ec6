import { baseName } from "../../../support/file-names.ts";
import { isBinary, meaningfulLines } from "../../../support/text.ts";
import { continuedLines } from "../../../syntax/lines.ts";
import { UNKNOWN } from "../../../syntax/shell/variables.ts";
import { isLeftOver } from "../../../system/files/find.ts";
import { at, type Reason } from "../../core/reason.ts";
import { type Call, optionValue } from "../../survey/call.ts";
import { LARGEST_FILE } from "../../survey/files.ts";
import type { Survey } from "../../survey/survey.ts";
import { hooksOf } from "./hook-table.ts";

const MOST_OWN_FILES = 256;
const OWN_ENDING = /\.(conf|cfg|ya?ml|toml|json|d)$/;
/** These folders of /etc hold the scripts of many programs, which count only by their own rules. */
const SHARED_FOLDER = /^(init|rc|crond?|kernel|grub|profile|default|network)$/;

export const hasHooks = (name: string): boolean => hooksOf(name) !== undefined;

/** Queues what a daemon of the table runs. Each hook hangs on an event that may never come. */
export function followHooks(survey: Survey, call: Pick<Call, "name" | "args" | "reason" | "folders">): void {
  const { name, args } = call;
  const hooks = hooksOf(name);
  if (!hooks) return;
  const reason = { ...call.reason, optional: true };
  const found = (globs: string[] = []): string[] => survey.files.expand(...globs).filter((path) => !isLeftOver(path));
  const isFirst = survey.seen.isFirst(`hooks ${name}`);
  if (isFirst) {
    for (const path of found(hooks.scripts)) survey.queue.script(path, reason);
    for (const path of found(hooks.sourced)) survey.queue.script(path, reason, { language: "shell" });
    for (const text of hooks.starts ?? []) survey.queue.command(text, reason);
  }

  const changed = optionValue(args, "--cd");
  const folders = changed ? [changed] : call.folders;
  const run = (line: string, from: Reason): void => {
    const text = hooks.command?.exec(line)?.[1]?.trim();
    const variables = new Map([["PWD", folders]]);
    if (text) survey.queue.command(text.replace(/^(["'])(.*?)\1/, "$2"), from, variables);
  };
  for (const [index, arg] of args.entries())
    if (arg.startsWith("--") || name === "pppd") run(`${arg.replace(/^--/, "")} ${args[index + 1] ?? ""}`, reason);

  const sole = name === "openvpn" && args.length === 1 ? args[0] : undefined;
  const named = optionValue(args, ...(hooks.fileOptions ?? [])) ?? sole ?? "";
  // A name that is partly unknown may be any that fits.
  const own = /\w/.test(baseName(named)) ? survey.files.expandIn(folders, named.replaceAll(UNKNOWN, "*")) : [];
  for (const { path, text } of survey.files.unread(`hooks ${name}`, ...own, ...(isFirst ? found(hooks.files) : []))) {
    for (const line of continuedLines(text, { dropsComments: true }))
      run(line.text.slice(0, 4096), { ...at("hook", path, line.number), optional: true });
  }
}

/**
 * The hooks of a program that the table lacks: the executable scripts in its own folder of /etc, and those that the
 * files there or among its arguments name.
 */
export function followOwnHooks(survey: Survey, program: { path: string; args: string[]; reason: Reason }): void {
  const name = baseName(program.path).replace(/\.\w+$/, "");
  if (hasHooks(name) || SHARED_FOLDER.test(name)) return;
  const names = survey.seen.isFirst(`own hooks ${name} ${program.reason.isGuess}`)
    ? [...new Set([name, name.replace(/(?<=\w{3})-?d(aemon)?$/, "")])]
    : [];
  const given = program.args
    .map((arg) => arg.replace(/^-[\w-]+=/, ""))
    .filter((arg) => /^\/(etc|opt|srv|home|usr\/local)\/[^*?[$]*$/.test(arg));
  const own = (names.length > 0 ? survey.image.list("/etc") : []).filter((one) =>
    names.includes(one.replace(OWN_ENDING, "")),
  );
  const globs = [...own.flatMap((one) => ["", "/*", "/*/*"].map((below) => `/etc/${one}${below}`)), ...given];
  const queue = (path: string, reason: Reason): void => survey.queue.script(path, { ...reason, optional: true });
  // Its hooks are no surer than that it runs itself.
  const guess = program.reason.isGuess && { isGuess: true };
  for (const path of survey.files.expand(...globs).slice(0, MOST_OWN_FILES)) {
    if (isLeftOver(path) || !survey.seen.isFirst(`own hook ${path} ${program.reason.isGuess}`)) continue;
    if (survey.files.isExecutableScript(path)) queue(path, program.reason);
    else if (isReadable(survey, path)) {
      const text = survey.image.readText(path) ?? "";
      for (const line of isBinary(text) ? [] : meaningfulLines(text, "#;")) {
        for (const named of line.text.match(/(?<![\w./])\/[\w.@+/-]{2,255}/g)?.slice(0, 16) ?? [])
          if (survey.files.isExecutableScript(named)) queue(named, { ...at("hook", path, line.number), ...guess });
      }
    }
  }
}

/** Keys and other secrets are for their owner alone, who may not be the one that plans. */
function isReadable({ image }: Survey, path: string): boolean {
  const { size = 0, mode = 0 } = image.stat(path) ?? {};
  return size <= LARGEST_FILE && ((mode & 0o004) !== 0 || /\.(conf|cfg|ini|ya?ml|toml|json)$/.test(path));
}
