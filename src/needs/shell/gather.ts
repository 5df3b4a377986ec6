import { posix } from "node:path";
import { programPaths } from "../../image/programs.ts";
import { LIMITS } from "../../support/limits.ts";
import { OPENS_COMMAND, parseShell } from "../../syntax/shell/parse.ts";
import { isKnown, UNKNOWN, type Variables } from "../../syntax/shell/variables.ts";
import { isVendors } from "../../system/files/ownership.ts";
import { at, type Locator } from "../core/reason.ts";
import type { Text } from "../survey/call.ts";
import type { Survey } from "../survey/survey.ts";
import { linesGiven, listedCommand } from "./outputs.ts";
import { ScriptVariables, type Step } from "./script-variables.ts";
import { filesThatFit, foldersOf, writtenOut } from "./words.ts";

/** What is known of how a script is started. */
export interface ScriptFile {
  args: string[];
  /** The variables that are empty unless it assigns them. */
  unset: string[];
}

const ASSIGNMENT = /^([A-Za-z_]\w*)(\+?)=/;
const DECLARES = /^(export|local|readonly|declare|typeset|-[a-zA-Z])$/;
/** Libraries that only carry out a file which is read by itself, and more exactly. */
const READ_ELSEWHERE = /^(\/usr)?\/lib\/(cryptsetup\/|ufw\/ufw-init-functions$)/;
const KERNELS_OWN = /^\/(proc|sys)\//;
/** The key of the files that are sourced by a name which is known only later. */
const SOURCED_LATE = ".";

/** A script's conditions aren't weighed, so whatever it does is a guess. */
export const scriptLines =
  (path: string, isGuess = false): Locator =>
  (line) => ({ ...at("script", path, line), optional: true, ...(isGuess && { isGuess }) });

/** The commands of a script and of the files that it sources. All their assignments go into `variables`. */
export function gather(
  survey: Survey,
  script: Text,
  variables: Variables,
  file: ScriptFile = { args: [], unset: [] },
): { steps: Step[]; functions: ReadonlySet<string>; exported: ReadonlySet<string> } {
  return new Gathering(survey, new ScriptVariables(survey, variables)).readAll(script, file);
}

class Gathering {
  readonly steps: Step[] = [];
  readonly functions = new Set<string>();
  /** The variables that some program of the script inherits. */
  readonly exported = new Set<string>();
  private exportsAll = false;
  private readonly sourced = new Set<string>();

  constructor(
    private readonly survey: Survey,
    private readonly variables: ScriptVariables,
  ) {}

  readAll(script: Text, { args, unset }: ScriptFile): this {
    this.read(script, 0);
    this.variables.finish(args);
    this.variables.settle(SOURCED_LATE);
    this.variables.defaultToEmpty(unset);
    return this;
  }

  private read({ text, locate }: Text, depth: number): void {
    this.survey.budget.spend(text.length, locate(1));
    const commands = parseShell(text).map((command) => writtenOut(this.survey.system, command));
    /** For each open brace, the function that it opens or lies in. */
    const scopes: string[] = [];
    /** For each open loop, the `read` that heads it, which gets what is redirected at `done`. */
    const loops: (Step | undefined)[] = [];
    /** For each open brace or loop, its first step. */
    const groups: number[] = [];
    for (const [index, command] of commands.entries()) {
      const { words } = command;
      const scope = scopes.at(-1) ?? "";
      if (words[0] === "{" || words[0] === "do") groups.push(this.steps.length);
      else if (words[0] === "}" || words[0] === "done") this.redirect(groups.pop(), command.output);
      if (words[0] === "function") this.functions.add(words[1] ?? "");
      else if (words[0] === "}") scopes.pop();
      else if (words[0] === "{") {
        const [keyword, name = ""] = commands[index - 1]?.words ?? [];
        scopes.push(keyword === "function" ? name : scope);
      } else if (words[0] === "done") {
        const reading = loops.pop();
        if (reading) Object.assign(reading, { input: command.input, document: command.document });
      } else {
        const start = words.findIndex(
          (word) => !OPENS_COMMAND.test(word) && !DECLARES.test(word) && !ASSIGNMENT.test(word),
        );
        const step = {
          ...command,
          words: start < 0 ? [] : words.slice(start),
          locate,
          scope,
          values: this.variables.valuesIn(scope),
        };
        const before = start < 0 ? words : words.slice(0, start);
        this.readAssignments(step, before);
        if (step.words[0] === "for" || before.includes("while") || before.includes("until"))
          loops.push(step.words[0] === "read" ? step : undefined);
        // What follows `local` is a name, and no program.
        if (!before.some((word) => DECLARES.test(word))) this.readStep(step, depth, before);
      }
    }
  }

  private readAssignments(step: Step, before: string[]): void {
    const [head, ...args] = step.words;
    const isExport = before.includes("export");
    if (isExport) for (const word of step.words) this.exported.add(word.replace(/=.*/s, ""));
    if (head === "set" && /^-\w*a|allexport/.test(args.join(" "))) this.exportsAll = true;
    const isForProgram = head !== undefined && !before.some((word) => DECLARES.test(word));
    for (const word of [...before, ...(/(^|\/)(env|sudo)$/.test(head ?? "") ? args : [])]) {
      const [prefix = "", name, adds] = ASSIGNMENT.exec(word) ?? [];
      if (!name) continue;
      this.variables.set(step, name, [`${adds ? `"$${name} "` : ""}${word.slice(prefix.length)}`]);
      if (isExport || isForProgram || this.exportsAll) this.exported.add(name);
    }
  }

  /** What a group's output goes to, that of its commands does. */
  private redirect(first: number | undefined, output: string | undefined): void {
    if (output) for (const step of this.steps.slice(first ?? this.steps.length).slice(0, 256)) step.output ??= output;
  }

  private readStep(step: Step, depth: number, before: string[]): void {
    const [head, subject = "", ...rest] = step.words;
    if (head === "for") this.variables.set(step, subject, rest.length > 0 ? rest.slice(1) : ['"$@"'], true);
    else if (head === "read")
      this.readLines(
        step,
        before.some((word) => /^IFS=(?!(""|'')?$)/.test(word)),
      );
    else if (head === "shift") this.variables.shifting.add(step.scope);
    else if (head === "cd" || head === "pushd") this.changeFolder(step);
    else if (head === "." || head === "source") this.source(step, depth);
    else if (head === ":") {
      for (const word of step.words) {
        const name = /^"?\$\{(\w+):?=/.exec(word)?.[1];
        if (name) this.variables.set(step, name, [word]);
      }
    } else if (head !== undefined) {
      this.steps.push(/(^|\/)(xargs|find)$/.test(head) ? this.withListed(step) : step);
      const setsOwn = head === "set" && /^(--$|[^-+])/.test(subject);
      this.variables.noteCall(setsOwn ? step.scope : head, step, step.words.slice(setsOwn && subject === "--" ? 2 : 1));
    }
  }

  private readLines(step: Step, hasOwnSeparator: boolean): void {
    const names = step.words.slice(1).filter((word) => /^\w+$/.test(word));
    for (const [index, name] of (names.length > 0 ? names.slice(0, 16) : ["REPLY"]).entries()) {
      this.variables.postpone(name, () => {
        const lines = hasOwnSeparator ? undefined : linesGiven(this.survey, step, step.values);
        const end = index < names.length - 1 ? index + 1 : undefined;
        const fields = lines?.map((line) => line.split(/\s+/).slice(index, end).join(" ")) ?? [UNKNOWN];
        this.variables.assign(name, fields.length > 0 ? fields : [""]);
      });
    }
  }

  private withListed(step: Step): Step {
    const name = `listed_${this.steps.length}`;
    const listed = listedCommand(this.survey, step, step.values, name);
    if (!listed) return step;
    this.variables.postpone(name, () => {
      const lines = listed.list();
      this.variables.assign(name, lines ? ["", ...lines.flatMap((line) => line.split(/\s+/))] : [UNKNOWN]);
    });
    return { ...step, words: listed.words };
  }

  private changeFolder(step: Step): void {
    const words = step.words.length === 1 ? ["$HOME"] : step.words.slice(1).filter((word) => !word.startsWith("-"));
    const run = (): void => {
      const starts = foldersOf(step.values);
      const folders = this.variables
        .fieldsOf(step, words, false)
        .flat()
        // Which device it is matters little.
        .map((path) => (KERNELS_OWN.test(path) ? path.replaceAll(UNKNOWN, "any") : path))
        .filter(isKnown)
        .flatMap((path) => starts.map((start) => posix.resolve(start, path)))
        .filter((path) => path !== "/" && path.length < LIMITS.pathBytes / 2);
      const there = [...new Set(folders)].filter(
        (path) => KERNELS_OWN.test(path) || this.survey.image.stat(path)?.type === "folder",
      );
      if (there.length > 0 && starts.length < LIMITS.includeDepth) this.variables.assign("PWD", there);
    };
    if (this.variables.isEarly(step, words)) this.variables.postpone("PWD", run);
    else run();
  }

  private source(step: Step, depth: number): void {
    if (depth >= LIMITS.includeDepth) return;
    const { survey } = this;
    const words = step.words.slice(1, 2);
    const run = (): void => {
      const filesOf = (word: string): string[] => {
        const reason = step.locate(step.line);
        if (!isKnown(word))
          return this.variables.isRead && survey.authors.isUsers(reason) ? filesThatFit(survey, word, step.values) : [];
        const found = survey.files.expandIn(foldersOf(step.values), word);
        if (found.length > 0) return found;
        // It may be on another partition. Other files than scripts only hold settings.
        if (/^\/[^*]*\.(ba)?sh$/.test(word)) survey.queue.script(word, reason);
        return /^[\w.-]{1,255}$/.test(word) ? programPaths(survey.image, word) : [];
      };
      for (const path of this.variables.fieldsOf(step, words, true).flat().flatMap(filesOf)) {
        if (this.sourced.size === this.sourced.add(survey.image.realPath(path)).size) continue;
        if (path.endsWith("/ufw-init-functions")) this.steps.push({ ...step, words: ["ufw-init"] });
        if (READ_ELSEWHERE.test(path)) continue;
        const { isGuess } = step.locate(step.line);
        const locate = scriptLines(path, isGuess && isVendors(path));
        this.read({ text: survey.image.readText(path) ?? "", locate }, depth + 1);
      }
    };
    run();
    if (this.variables.isEarly(step, words)) this.variables.postpone(SOURCED_LATE, run);
  }
}
