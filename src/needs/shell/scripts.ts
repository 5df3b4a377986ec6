import { WATCH_COMMAND } from "../../modules/config-files.ts";
import { baseName } from "../../support/file-names.ts";
import { MIB } from "../../support/limits.ts";
import { isVendors } from "../../system/files/ownership.ts";
import type { Reason } from "../core/reason.ts";
import { StartedPrograms } from "../programs/started.ts";
import { followOwnHooks } from "../readers/startup/hooks.ts";
import { warnOfCap } from "../survey/caps.ts";
import { COMPILED, SCRIPT_BYTES } from "../survey/files.ts";
import type { CodeJob, ScriptJob } from "../survey/queue.ts";
import type { Survey } from "../survey/survey.ts";
import { readShell } from "./commands.ts";
import { scriptLines } from "./gather.ts";
import { noteProgram } from "./starts.ts";

/** A script is read again for other arguments or another environment, but after so many characters as if for any. */
const CHARACTERS_PER_SCRIPT = MIB / 2;
const CHARACTERS_PER_HAND_MADE_SCRIPT = 4 * MIB;
/** Debian's daily chores and Yocto's making of /var, which are long and ask nothing of the kernel. */
const CHORES =
  /^(\/usr)?\/(lib\/apt\/apt\.systemd\.daily|libexec\/dpkg\/dpkg-db-backup|bin\/savelog)$|^\/etc\/init\.d\/populate-volatile\.sh$/;

/**
 * The system's own folders lack a program because it isn't installed. Elsewhere something may be mounted, and in
 * /var, /run or /tmp the device may put it there.
 */
function comesLater(survey: Survey, path: string, reason: Reason): boolean {
  if (isVendors(reason.from) || reason.isGuess || survey.files.written.has(path)) return false;
  if (/^\/(var|run|tmp)\//.test(path)) return survey.authors.isHandMade(reason.from);
  return !/^\/(usr|lib\w*|s?bin|etc|proc|sys|dev)\/|^\/[^/]*$/.test(path);
}

export class ScriptReader {
  readonly programs: StartedPrograms;
  /** The characters that each script has cost. */
  private readonly spentOn = new Map<string, number>();

  constructor(private readonly survey: Survey) {
    this.programs = new StartedPrograms(survey);
  }

  /** Reads a program that is run: what it asks for itself, and, if it is a script, its commands. */
  read(job: ScriptJob | CodeJob): void {
    if (job.type !== "code") this.readFile(job);
    else {
      if (!isVendors(job.reason.from)) noteProgram(this.survey, job.reason.from);
      this.programs.readCode(job);
    }
  }

  private readFile(job: ScriptJob): void {
    const { survey } = this;
    const { path, reason, args = [], language } = job;
    if (CHORES.test(path) || path === WATCH_COMMAND) return;
    if (!survey.image.stat(path) && !comesLater(survey, path, reason)) {
      noteProgram(survey, path);
      // A service that is enabled is meant to run, and its program may be installed by a later step of the build.
      if (!reason.optional) this.programs.read({ path, args, reason, isRead: true });
      return;
    }
    survey.authors.noteStart(path, reason.from);
    const whole = language === "none" ? undefined : survey.files.scriptText(path, language === "shell");
    const text = whole && withoutPayload(whole);
    const table = survey.programs();
    const interpreter = /^#!(.*)/
      .exec(text ?? "")?.[1]
      ?.split(/\s+/)
      .map(baseName);
    const isShell = language ? language === "shell" : (interpreter?.some((word) => table.takes(word, "shell")) ?? true);
    const isRead =
      language === "none" || (text !== undefined && text === whole && (isShell || interpreter?.includes("nft")));
    if (!isRead || language === "none") noteProgram(survey, path);
    if (survey.seen.isFirst(`program ${path} ${args.join(" ")} ${reason.optional} ${reason.isGuess}`))
      this.programs.read({ ...job, args, isRead });
    if (text !== undefined && isShell) this.readShell(job, text);
    else if (!survey.seen.isFirst(`other ${path}`)) return;
    else if (interpreter?.includes("nft")) {
      survey.queue.command('nft -f "$0"', scriptLines(path)(1), new Map([["0", [path]]]));
    }
    if ((text === undefined || !isShell) && language !== "none" && !COMPILED.test(path) && !table.takes(path, "data"))
      followOwnHooks(survey, { path, args, reason });
  }

  private readShell(job: ScriptJob, text: string): void {
    const { survey, spentOn } = this;
    const { path, args = [], variables } = job;
    // What a distribution's script runs is no surer than that it runs itself.
    const isGuess = job.isGuess ?? (isVendors(path) && (job.reason.isGuess || this.programs.isDescribed(path)));
    const locate = scriptLines(path, isGuess);
    const key = `script ${survey.image.realPath(path)} ${isGuess}`;
    // The user's script may only hand a variable on.
    const takesAll = survey.authors.isHandMade(path);
    const matters = (name: string): boolean => takesAll || /^(PWD|PATH|HOME)$/.test(name) || text.includes(name);
    const inherited = [...(variables ?? [])].filter(([name]) => matters(name));
    const given = /\$\{?[1-9@*]|for \w+\s*(;|do)/.test(text) ? args : [];
    if (!survey.seen.isFirst(`${key} ${JSON.stringify([inherited, given])}`)) return;
    const isForAny = (spentOn.get(key) ?? 0) > (takesAll ? CHARACTERS_PER_HAND_MADE_SCRIPT : CHARACTERS_PER_SCRIPT);
    if (isForAny && !survey.seen.isFirst(`${key} for any`)) return;
    if (isForAny && takesAll) warnOfCap(survey, locate(1), "this script is called in hundreds of ways");
    const before = survey.budget.spent;
    const unset = path.includes("/init.d/") ? unsetSettings(text) : [];
    readShell(survey, { text, locate }, new Map(isForAny ? [] : inherited), {
      path,
      args: isForAny ? [] : given,
      unset,
    });
    spentOn.set(key, (spentOn.get(key) ?? 0) + survey.budget.spent - before);
  }
}

/** A self-extractor has an archive after its commands, as it is or in lines of base64 or uuencode. */
function withoutPayload(text: string): string {
  const start = text.search(
    text.length > SCRIPT_BYTES ? /\0|^(?:(?:[\w+/=]{60,128}|M[ -`]{60})\n){64}|^[\w+/]{8192}/m : /\0/,
  );
  return start < 0 ? text : text.slice(0, text.lastIndexOf("\n", start) + 1);
}

/** An init script has no environment to speak of, so what it tests for being empty is so unless a file sets it. */
function unsetSettings(text: string): string[] {
  if (/\beval\s/.test(text)) return [];
  const tests = text.matchAll(/-[nz] "?\$\{?([A-Z_]\w{0,64})|\$\{?([A-Z_]\w{0,64})\}?" !?= ""/g);
  return Array.from(tests, ([, first, second]) => (first ?? second) as string);
}
