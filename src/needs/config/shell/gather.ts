import { posix } from "node:path";
import { LIMITS, MIB } from "../../../support/limits.ts";
import { type Command, OPENS_COMMAND, parseShell } from "../../../syntax/shell/parse.ts";
import type { Values, Variables } from "../../../syntax/shell/variables.ts";
import { assign, expansions, isKnown, lengthOf, namesIn, UNKNOWN } from "../../../syntax/shell/variables.ts";
import { at } from "../../reason.ts";
import { isVendors, type Locator, type Survey } from "../survey.ts";
import type { Text } from "./call.ts";
import { linesGiven, linesOfFiles, outputOf } from "./outputs.ts";
import { foldersOf, isParameter, keyOf, parameterValues } from "./scope.ts";

export interface Step extends Command {
  locate: Locator;
  /** The function that it is in, or none. */
  scope: string;
  values: Values;
}

/** What is known of how a script is started. */
export interface ScriptFile {
  args: string[];
  /** The variables that are empty unless it assigns them. */
  unset: string[];
}

const ASSIGNMENT = /^([A-Za-z_]\w*)(\+?)=/;
const DECLARES = /^(export|local|readonly|declare|typeset|-[a-zA-Z])$/;
const PARAMETERS = [..."123456789@*"];
/** Libraries that only carry out a file which is read by itself, and more exactly. */
const READ_ELSEWHERE = /^(\/usr)?\/lib\/(cryptsetup\/|ufw\/ufw-init-functions$)/;
/** The key of the files that are sourced by a name which is known only later. */
const SOURCED_LATE = ".";
/** Once a script has expanded to so many characters, a variable with more than a few values counts as unknown. */
const ALLOWANCE = 2 * MIB;
const FEW_VALUES = 3;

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
): { steps: Step[]; functions: ReadonlySet<string> } {
  return new Gathering(survey, variables).readAll(script, file);
}

class Gathering {
  readonly steps: Step[] = [];
  readonly functions = new Set<string>();
  private readonly shifting = new Set<string>();
  private readonly sourced = new Set<string>();
  /** By name, the steps that may call a function. `set --` counts as a call of the one that it is in. */
  private readonly calls = new Map<string, [Step, args: string[]][]>();
  /**
   * By variable, the assignments that wait until it is asked for. A function comes before the values that it uses,
   * and most variables lead to nothing of interest.
   */
  private readonly waiting = new Map<string, (() => void)[]>();
  private readonly bound = new Set<string>();
  private isRead = false;
  private depth = 0;
  private readonly spentBefore: number;

  constructor(
    private readonly survey: Survey,
    private readonly variables: Variables,
  ) {
    this.spentBefore = survey.spent;
  }

  readAll(script: Text, { args, unset }: ScriptFile): this {
    this.read(script, 0);
    for (const name of args.length > 0 ? PARAMETERS : []) {
      const values = parameterValues(name, args, this.shifting.has("")).filter((value) => value !== "");
      if (values.length > 0) assign(this.variables, name, values);
    }
    this.isRead = true;
    this.settle(SOURCED_LATE);
    for (const name of unset) if (!this.variables.has(name) && !this.waiting.has(name)) this.variables.set(name, [""]);
    return this;
  }

  private read({ text, locate }: Text, depth: number): void {
    this.survey.spend(text.length, locate(1));
    const commands = parseShell(text);
    /** For each open brace, the function that it opens or lies in. */
    const scopes: string[] = [];
    /** For each open loop, the `read` that heads it, which gets what is redirected at `done`. */
    const loops: (Step | undefined)[] = [];
    for (const [index, command] of commands.entries()) {
      const { words } = command;
      const scope = scopes.at(-1) ?? "";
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
          values: this.valuesIn(scope),
        };
        const before = start < 0 ? words : words.slice(0, start);
        for (const word of before) {
          const [prefix = "", name, adds] = ASSIGNMENT.exec(word) ?? [];
          if (name) this.set(step, name, [`${adds ? `"$${name} "` : ""}${word.slice(prefix.length)}`]);
        }
        if (step.words[0] === "for" || before.includes("while") || before.includes("until"))
          loops.push(step.words[0] === "read" ? step : undefined);
        // What follows `local` is a name, and no program.
        if (!before.some((word) => DECLARES.test(word))) this.readStep(step, depth, before);
      }
    }
  }

  private readStep(step: Step, depth: number, before: string[]): void {
    const [head, subject = "", ...rest] = step.words;
    if (head === "for") this.set(step, subject, rest.length > 0 ? rest.slice(1) : ['"$@"'], true);
    else if (head === "read")
      this.readLines(
        step,
        before.some((word) => /^IFS=(?!(""|'')?$)/.test(word)),
      );
    else if (head === "shift") this.shifting.add(step.scope);
    else if (head === "cd" || head === "pushd") this.changeFolder(step);
    else if (head === "." || head === "source") this.source(step, depth);
    else if (head === ":") {
      for (const word of step.words) {
        const name = /^"?\$\{(\w+):?=/.exec(word)?.[1];
        if (name) this.set(step, name, [word]);
      }
    } else if (head !== undefined) {
      this.steps.push(/(^|\/)xargs$/.test(head) ? this.withListed(step) : step);
      const setsOwn = head === "set" && /^(--$|[^-+])/.test(subject);
      const calls = this.calls.get(setsOwn ? step.scope : head) ?? [];
      calls.push([step, step.words.slice(setsOwn && subject === "--" ? 2 : 1)]);
      this.calls.set(setsOwn ? step.scope : head, calls);
    }
  }

  private valuesIn(scope: string): Values {
    const values: Values = {
      get: (name) => {
        if (/^[$`]/.test(name)) return outputOf(this.survey, name, values);
        const key = keyOf(name, scope);
        if (scope && isParameter(name) && this.isCostly()) return undefined;
        if (this.isRead && isParameter(name) && this.bound.size !== this.bound.add(key).size) this.bind(name, scope);
        if (this.isRead) this.settle(key);
        const all = this.variables.get(key);
        return all && all.length > FEW_VALUES && this.isCostly() ? undefined : all;
      },
    };
    return values;
  }

  private isCostly(): boolean {
    return this.survey.spent - this.spentBefore > ALLOWANCE;
  }

  private fieldsOf(step: Step, words: string[], splits: boolean): string[][] {
    return Array.from(expansions(words, step.values, splits), (fields) => {
      this.survey.spend(lengthOf(fields), step.locate(step.line));
      return fields;
    });
  }

  private set(step: Step, name: string, words: string[], splits = false): void {
    const isExtension = words.some((word) => namesIn(word).includes(name));
    if (isExtension && !this.variables.has(name) && !this.waiting.has(name)) this.variables.set(name, [""]);
    const run = (): void => assign(this.variables, name, this.fieldsOf(step, words, splits).flat(), isExtension);
    if (this.waiting.has(name) || this.isEarly(step, words)) this.postpone(name, run);
    else run();
  }

  /** Whether the words use a value that may yet come. One that has a default is not waited for. */
  private isEarly({ scope }: Step, words: string[]): boolean {
    return words.some(
      (word) =>
        /\$\(|`/.test(word) ||
        namesIn(word).some(
          (name) =>
            isParameter(name) ||
            this.waiting.has(keyOf(name, scope)) ||
            !(this.variables.has(name) || word.includes(`{${name}:`) || word.includes(`{${name}-`)),
        ),
    );
  }

  private postpone(key: string, run: () => void): void {
    const all = this.waiting.get(key) ?? [];
    all.push(run);
    this.waiting.set(key, all);
  }

  private settle(key: string): void {
    const all = this.waiting.get(key);
    if (!all) return;
    this.waiting.delete(key);
    this.depth++;
    if (this.depth > LIMITS.includeDepth) assign(this.variables, key, [UNKNOWN]);
    else for (const run of all) run();
    this.depth--;
  }

  /** Gives a function's parameter what all its calls have in that place. */
  private bind(name: string, scope: string): void {
    const key = keyOf(name, scope);
    for (const [step, args] of this.calls.get(scope) ?? []) {
      this.postpone(key, () => {
        const all = this.isCostly() ? [[UNKNOWN]] : this.fieldsOf(step, args, true);
        // A value that is unknown may be any number of arguments.
        const hidesMore = all.some((fields) => fields.includes(UNKNOWN) && fields.length < Number(name));
        const values = all.flatMap((fields) => parameterValues(name, fields, this.shifting.has(scope)));
        assign(this.variables, key, hidesMore ? [...values, UNKNOWN] : values);
      });
    }
  }

  private readLines(step: Step, hasOwnSeparator: boolean): void {
    const names = step.words.slice(1).filter((word) => /^\w+$/.test(word));
    for (const [index, name] of (names.length > 0 ? names.slice(0, 16) : ["REPLY"]).entries()) {
      this.postpone(name, () => {
        const lines = hasOwnSeparator ? undefined : linesGiven(this.survey, step, step.values);
        const end = index < names.length - 1 ? index + 1 : undefined;
        const fields = lines?.map((line) => line.split(/\s+/).slice(index, end).join(" ")) ?? [UNKNOWN];
        assign(this.variables, name, fields.length > 0 ? fields : [""]);
      });
    }
  }

  /** The command of `xargs`, with each word of its input as one more argument. */
  private withListed(step: Step): Step {
    const name = `xargs_${this.steps.length}`;
    const file = step.words.find((word, index) => word.includes("/") && step.words[index - 1] === "-a");
    this.postpone(name, () => {
      const lines = file ? linesOfFiles(this.survey, [file], step.values) : linesGiven(this.survey, step, step.values);
      assign(this.variables, name, lines ? ["", ...lines.flatMap((line) => line.split(/\s+/))] : [UNKNOWN]);
    });
    const placed = step.words.map((word) => word.replaceAll("{}", `\${${name}}`));
    return { ...step, words: step.words.some((word) => word.includes("{}")) ? placed : [...placed, `$${name}`] };
  }

  private changeFolder(step: Step): void {
    const words = step.words.slice(1).filter((word) => !word.startsWith("-"));
    const run = (): void => {
      const starts = foldersOf(step.values);
      const folders = this.fieldsOf(step, words, false)
        .flat()
        .filter(isKnown)
        .flatMap((path) => starts.map((start) => posix.resolve(start, path)))
        .filter((path) => path !== "/" && path.length < LIMITS.pathBytes / 2);
      const there = [...new Set(folders)].filter((path) => this.survey.image.stat(path)?.type === "folder");
      if (there.length > 0 && starts.length < LIMITS.includeDepth) assign(this.variables, "PWD", there);
    };
    if (this.isEarly(step, words)) this.postpone("PWD", run);
    else run();
  }

  private source(step: Step, depth: number): void {
    if (depth >= LIMITS.includeDepth) return;
    const { survey } = this;
    const words = step.words.slice(1, 2);
    const run = (): void => {
      const globs = this.fieldsOf(step, words, true).flat().filter(isKnown);
      for (const path of globs.flatMap((glob) => survey.expandIn(foldersOf(step.values), glob))) {
        if (this.sourced.size === this.sourced.add(survey.image.realPath(path)).size) continue;
        if (path.endsWith("/ufw-init-functions")) this.steps.push({ ...step, words: ["ufw-init"] });
        if (READ_ELSEWHERE.test(path)) continue;
        const { isGuess } = step.locate(step.line);
        const locate = scriptLines(path, isGuess && isVendors(path));
        this.read({ text: survey.image.readText(path) ?? "", locate }, depth + 1);
      }
    };
    run();
    if (this.isEarly(step, words)) this.postpone(SOURCED_LATE, run);
  }
}
