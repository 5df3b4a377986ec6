import { posix } from "node:path";
import { programPaths } from "../../image/programs.ts";
import { LIMITS } from "../../support/limits.ts";
import { OPENS_COMMAND, parseShell } from "../../syntax/shell/parse.ts";
import { isKnown, UNKNOWN, type Variables } from "../../syntax/shell/variables.ts";
import { isVendors } from "../../system/files/ownership.ts";
import { at, type Locator, type Reason } from "../core/reason.ts";
import type { Text } from "../survey/call.ts";
import { capped, warnOfCap } from "../survey/caps.ts";
import type { Survey } from "../survey/survey.ts";
import { linesGiven, listedCommand } from "./outputs.ts";
import { ScriptVariables, type Step } from "./script-variables.ts";
import { filesThatFit, foldersOf, isProgramName, writtenOut } from "./words.ts";

/** What is known of how a script is started. */
export interface ScriptFile {
  args: string[];
  /** The variables that are empty unless it assigns them. */
  unset: string[];
  /** Set where that holds for every variable. */
  isClean?: boolean;
}

const ASSIGNMENT = /^([A-Za-z_]\w*)(\+?)=/;
const DECLARES = /^(export|local|readonly|declare|typeset|-[a-zA-Z])$/;
/** Libraries that only carry out a file which is read by itself, and more exactly. */
const READ_ELSEWHERE = /^(\/usr)?\/lib\/(cryptsetup\/|ufw\/ufw-init-functions$)/;
/** These only complete what a person types. */
const COMPLETIONS = /\/bash[-_]completion(\.d)?(\/|$)/;
const MOST_FIELDS = 64;
const MOST_FOLDERS = 64;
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
  return new Gathering(survey, new ScriptVariables(survey, variables, script.locate(1))).readAll(script, file);
}

class Gathering {
  readonly steps: Step[] = [];
  readonly functions = new Set<string>();
  /** The variables that some program of the script inherits. */
  readonly exported = new Set<string>();
  private exportsAll = false;
  /** Set where something that is not read may assign variables. */
  private hidesAssignments = false;
  private readonly aliases = new Map<string, string[]>();
  private readonly sourced = new Set<string>();

  constructor(
    private readonly survey: Survey,
    private readonly variables: ScriptVariables,
  ) {}

  readAll(script: Text, { args, unset, isClean = false }: ScriptFile): this {
    this.read(script, 0);
    this.variables.finish(args);
    this.variables.settle(SOURCED_LATE);
    this.variables.defaultToEmpty(unset);
    this.variables.hasAll = isClean && !this.hidesAssignments;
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
      if (command.isTooDeep) this.warnOfDepth(locate(command.line), "substitutions");
      if (words[0] === "{" || words[0] === "do") groups.push(this.steps.length);
      else if (words[0] === "}" || words[0] === "done") this.redirect(groups.pop(), command.output, locate);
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
          words: start < 0 ? [] : this.unaliased(words.slice(start)),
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

  private warnOfDepth(reason: Reason, what: string): void {
    warnOfCap(this.survey, reason, `this has ${what} over ${LIMITS.includeDepth} deep`);
  }

  private unaliased(words: string[]): string[] {
    const own = this.aliases.get(words[0] as string);
    return own ? [...own, ...words.slice(1)] : words;
  }

  /** Like a function, an alias counts whether or not it is used. Its last command gets the arguments of each use. */
  private readAliases(step: Step, depth: number): void {
    if (depth >= LIMITS.includeDepth) {
      this.warnOfDepth(step.locate(step.line), "aliases");
      return;
    }
    for (const definition of this.variables.fieldsOf(step, step.words.slice(1), false).flat()) {
      const [, name, text = ""] = /^([^=]+)=(.*)/s.exec(definition) ?? [];
      if (!name) continue;
      this.read({ text, locate: () => step.locate(step.line) }, depth + 1);
      const last = parseShell(text).at(-1)?.words ?? [];
      const words = capped(this.survey, step.locate(step.line), this.unaliased(last), MOST_FIELDS, "word");
      this.aliases.set(name, words);
    }
  }

  /** `eval name=\$${prefix}_options` reads a variable whose name is worked out. */
  private readEval(step: Step): void {
    const [prefix = "", name] = ASSIGNMENT.exec(step.words[1]?.replace(/^["']/, "") ?? "") ?? [];
    this.hidesAssignments ||= !name;
    if (!name) return;
    this.variables.postpone(name, () => {
      for (const fields of this.variables.fieldsOf(step, step.words.slice(1), false)) {
        const word = parseShell(fields.join(" "))[0]?.words[0]?.slice(prefix.length) ?? UNKNOWN;
        this.variables.assign(name, this.variables.fieldsOf(step, [word], false).flat());
      }
    });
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
  private redirect(first: number | undefined, output: string | undefined, locate: Locator): void {
    if (!output) return;
    const inner = this.steps.slice(first ?? this.steps.length);
    this.survey.budget.spend(inner.length, locate(1));
    for (const step of inner) step.output ??= output;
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
    else if (head === "alias") this.readAliases(step, depth);
    else if (head === ":") {
      for (const word of step.words) {
        const name = /^"?\$\{(\w+):?=/.exec(word)?.[1];
        if (name) this.variables.set(step, name, [word]);
      }
    } else if (head !== undefined) {
      if (head === "eval") this.readEval(step);
      this.hidesAssignments ||= /^(getopts|mapfile|readarray)$/.test(head) || (head === "printf" && subject === "-v");
      this.steps.push(/(^|\/)(xargs|find)$/.test(head) ? this.withListed(step) : step);
      const setsOwn = head === "set" && /^(--$|[^-+])/.test(subject);
      this.variables.noteCall(setsOwn ? step.scope : head, step, step.words.slice(setsOwn && subject === "--" ? 2 : 1));
    }
  }

  private readLines(step: Step, hasOwnSeparator: boolean): void {
    const names = step.words.slice(1).filter((word) => /^\w+$/.test(word));
    const some = capped(this.survey, step.locate(step.line), names, MOST_FIELDS, "field");
    for (const [index, name] of (names.length > 0 ? some : ["REPLY"]).entries()) {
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
      if (there.length === 0) return;
      if (starts.length < MOST_FOLDERS) this.variables.assign("PWD", there);
      else warnOfCap(this.survey, step.locate(step.line), `this script changes to over ${MOST_FOLDERS} folders`);
    };
    if (this.variables.isEarly(step, words)) this.variables.postpone("PWD", run);
    else run();
  }

  private source(step: Step, depth: number): void {
    if (depth >= LIMITS.includeDepth) {
      this.warnOfDepth(step.locate(step.line), "sourced files");
      return;
    }
    const { survey } = this;
    const words = step.words.slice(1, 2);
    const run = (): void => {
      const filesOf = (word: string): string[] => {
        const reason = step.locate(step.line);
        if (!isKnown(word)) {
          this.hidesAssignments ||= this.variables.isRead;
          const mayFit = this.variables.isRead && survey.authors.isUsers(reason);
          return (mayFit && filesThatFit(survey, word, step.values, reason)) || [];
        }
        const found = survey.files.expandIn(foldersOf(step.values), word);
        if (found.length > 0) return found;
        this.hidesAssignments ||= !/^\/(etc|usr|lib)\//.test(word);
        // It may be on another partition. Other files than scripts only hold settings.
        if (/^\/[^*]*\.(ba)?sh$/.test(word)) survey.queue.script(word, reason);
        return isProgramName(word) ? programPaths(survey.image, word) : [];
      };
      for (const path of this.variables.fieldsOf(step, words, true).flat().flatMap(filesOf)) {
        if (this.sourced.size === this.sourced.add(survey.image.realPath(path)).size) continue;
        if (path.endsWith("/ufw-init-functions")) this.steps.push({ ...step, words: ["ufw-init"] });
        if (READ_ELSEWHERE.test(path) || COMPLETIONS.test(path)) continue;
        const { isGuess, kind, from } = step.locate(step.line);
        // A login script is a guess wherever it lies, and so are its parts.
        const locate = scriptLines(path, isGuess && (isVendors(path) || (kind === "script" && !isVendors(from))));
        this.read({ text: survey.image.readText(path) ?? "", locate }, depth + 1);
      }
    };
    run();
    if (this.variables.isEarly(step, words)) this.variables.postpone(SOURCED_LATE, run);
  }
}
