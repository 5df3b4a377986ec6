import { baseName } from "../../../support/file-names.ts";
import { meaningfulLines } from "../../../support/text.ts";
import { continuedLines } from "../../../syntax/lines.ts";
import { isKnown, UNKNOWN } from "../../../syntax/shell/variables.ts";
import { at, type Reason } from "../../reason.ts";
import { type Call, optionValue } from "../shell/call.ts";
import { isBinary, isLeftOver, type Survey } from "../survey.ts";
import { hooksOf } from "./hook-table.ts";

const MOST_OWN_FILES = 256;
const LARGEST_FILE = 256 * 1024;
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
  const found = (globs: string[] = []): string[] =>
    globs.flatMap((glob) => survey.expand(glob)).filter((path) => !isLeftOver(path));
  const isFirst = survey.isFirst(`hooks ${name}`);
  if (isFirst) {
    for (const path of found(hooks.scripts)) survey.queue({ type: "script", path, reason });
    for (const path of found(hooks.sourced)) survey.queue({ type: "script", path, reason, language: "shell" });
    for (const text of hooks.starts ?? []) survey.queue({ type: "command", text, reason });
  }

  const changed = optionValue(args, "--cd");
  const folders = changed ? [changed] : call.folders;
  const run = (line: string, from: Reason): void => {
    const text = hooks.command?.exec(line)?.[1]?.trim();
    const variables = new Map([["PWD", folders]]);
    if (text) survey.queue({ type: "command", text: text.replace(/^(["'])(.*?)\1/, "$2"), reason: from, variables });
  };
  for (const [index, arg] of args.entries())
    if (arg.startsWith("--") || name === "pppd") run(`${arg.replace(/^--/, "")} ${args[index + 1] ?? ""}`, reason);

  const sole = name === "openvpn" && args.length === 1 ? args[0] : undefined;
  const named = optionValue(args, ...(hooks.fileOptions ?? [])) ?? sole ?? "";
  // A name that is partly unknown may be any that fits.
  const own = /\w/.test(baseName(named)) ? survey.expandIn(folders, named.replaceAll(UNKNOWN, "*")) : [];
  for (const { path, text } of survey.files(`hooks ${name}`, ...own, ...(isFirst ? found(hooks.files) : []))) {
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
  const names = survey.isFirst(`own hooks ${name} ${program.reason.isGuess}`)
    ? [...new Set([name, name.replace(/(?<=\w{3})-?d(aemon)?$/, "")])]
    : [];
  const given = program.args
    .map((arg) => arg.replace(/^-[\w-]+=/, ""))
    .filter((arg) => /^\/(etc|opt|srv|home|usr\/local)\/[^*?[$]*$/.test(arg));
  const own = (names.length > 0 ? survey.image.list("/etc") : []).filter((one) =>
    names.includes(one.replace(OWN_ENDING, "")),
  );
  const globs = [...own.flatMap((one) => ["", "/*", "/*/*"].map((below) => `/etc/${one}${below}`)), ...given];
  const queue = (path: string, reason: Reason): void =>
    survey.queue({ type: "script", path, reason: { ...reason, optional: true } });
  // Its hooks are no surer than that it runs itself.
  const guess = program.reason.isGuess && { isGuess: true };
  for (const path of globs.flatMap((glob) => survey.expand(glob)).slice(0, MOST_OWN_FILES)) {
    if (isLeftOver(path) || !survey.isFirst(`own hook ${path} ${program.reason.isGuess}`)) continue;
    if (isExecutableScript(survey, path)) queue(path, program.reason);
    else if (isReadable(survey, path)) {
      const text = survey.image.readText(path) ?? "";
      for (const line of isBinary(text) ? [] : meaningfulLines(text, "#;")) {
        for (const named of line.text.match(/(?<![\w./])\/[\w.@+/-]{2,255}/g)?.slice(0, 16) ?? [])
          if (isExecutableScript(survey, named)) queue(named, { ...at("hook", path, line.number), ...guess });
      }
    }
  }
}

/** Keys and other secrets are for their owner alone, who may not be the one that plans. */
function isReadable({ image }: Survey, path: string): boolean {
  const { size = 0, mode = 0 } = image.stat(path) ?? {};
  return size <= LARGEST_FILE && ((mode & 0o004) !== 0 || /\.(conf|cfg|ini|ya?ml|toml|json)$/.test(path));
}

export function isExecutableScript(survey: Survey, path: string): boolean {
  if (!/^\/[^\s*?[]{1,255}$/.test(path) || !isKnown(path)) return false;
  const entry = survey.image.stat(path);
  if (entry?.type !== "file" || (entry.mode & 0o111) === 0 || entry.size > LARGEST_FILE) return false;
  survey.spend(entry.size / 64, { from: path });
  return survey.image.head(path, 2) === "#!";
}
