import { LIMITS, MIB } from "../../support/limits.ts";
import { remembered } from "../../support/remembered.ts";
import type { Command } from "../../syntax/shell/parse.ts";
import {
  assign,
  DEVICES_ALIAS,
  expansions,
  lengthOf,
  namesIn,
  UNKNOWN,
  type Values,
  type Variables,
} from "../../syntax/shell/variables.ts";
import { ROOT_HOME } from "../../system/accounts.ts";
import type { Locator, Reason } from "../core/reason.ts";
import { warnOfCap } from "../survey/caps.ts";
import type { Survey } from "../survey/survey.ts";
import { outputOf } from "./outputs.ts";
import { isParameter, keyOf, parameterValues } from "./words.ts";

export interface Step extends Command {
  locate: Locator;
  /** The function that it is in, or none. */
  scope: string;
  values: Values;
}

const PARAMETERS = [..."123456789@*"];
/** Once a script has expanded to so many characters, a variable with more than a few values counts as unknown. */
const ALLOWANCE = 2 * MIB;
const FEW_VALUES = 3;
/** By the shell or by OpenRC. */
const SET_BY_OTHERS = /^(RC_(?!(\w+_)?(NEED|WANT)$)|OPT(ARG|IND)$|(P|OLDP)WD$|PATH$|HOSTNAME$|RANDOM$|USER$)/;

/** The values that a script's variables and parameters may have, each worked out when it is first asked for. */
export class ScriptVariables {
  /** The functions that shift their parameters. */
  readonly shifting = new Set<string>();
  /** By name, the steps that may call a function. `set --` counts as a call of the one that it is in. */
  private readonly calls = new Map<string, [Step, args: string[]][]>();
  /**
   * By variable, the assignments that wait until it is asked for. A function comes before the values that it uses,
   * and most variables lead to nothing of interest.
   */
  private readonly waiting = new Map<string, (() => void)[]>();
  private readonly bound = new Set<string>();
  isRead = false;
  /** Set where a variable that the script doesn't assign is known to be empty. */
  hasAll = false;
  private depth = 0;
  private readonly spentBefore: number;

  constructor(
    private readonly survey: Survey,
    private readonly variables: Variables,
    /** The script's first line. */
    private readonly reason: Reason,
  ) {
    this.spentBefore = survey.budget.spent;
  }

  /** Comes once the script is read, with the arguments that it is started with. */
  finish(args: string[]): void {
    for (const name of args.length > 0 ? PARAMETERS : []) {
      const values = parameterValues(name, args, this.shifting.has("")).filter((value) => value !== "");
      if (values.length > 0) this.assign(name, values);
    }
    this.isRead = true;
  }

  defaultToEmpty(names: string[]): void {
    for (const name of names) if (!this.variables.has(name) && !this.waiting.has(name)) this.variables.set(name, [""]);
  }

  assign(name: string, values: string[]): void {
    assign(this.variables, name, values);
  }

  noteCall(name: string, step: Step, args: string[]): void {
    remembered(this.calls, name, () => []).push([step, args]);
  }

  valuesIn(scope: string): Values {
    const values: Values = {
      get: (name) => {
        if (/^[$`]/.test(name)) return outputOf(this.survey, name, values);
        const key = keyOf(name, scope);
        if (scope && isParameter(name) && this.isCostly()) return undefined;
        if (this.isRead && isParameter(name) && this.bound.size !== this.bound.add(key).size) this.bind(name, scope);
        if (this.isRead) this.settle(key);
        const all = this.variables.get(key) ?? this.inherited(name);
        return all && all.length > FEW_VALUES && this.isCostly() ? undefined : all;
      },
    };
    return values;
  }

  private inherited(name: string): string[] | undefined {
    if (name === "HOME") return [ROOT_HOME];
    if (name === "MODALIAS") return [DEVICES_ALIAS];
    return this.hasAll && /^[A-Za-z_]/.test(name) && !SET_BY_OTHERS.test(name) ? [""] : undefined;
  }

  private isCostly(): boolean {
    if (this.survey.budget.spent - this.spentBefore <= ALLOWANCE) return false;
    warnOfCap(this.survey, this.reason, `this script expands to over ${ALLOWANCE / MIB} MiB`);
    return true;
  }

  fieldsOf(step: Step, words: string[], splits: boolean): string[][] {
    return Array.from(expansions(words, step.values, splits), (fields) => {
      this.survey.budget.spend(lengthOf(fields), step.locate(step.line));
      return fields;
    });
  }

  set(step: Step, name: string, words: string[], splits = false): void {
    const isExtension = words.some((word) => namesIn(word).includes(name));
    if (isExtension && !this.variables.has(name) && !this.waiting.has(name)) this.variables.set(name, [""]);
    const run = (): void => {
      const fields = this.fieldsOf(step, words, splits).flat();
      // What is put in front may be a wrapper that only some setting calls for, so the first value stays as well.
      const first = isExtension && /^"?[^"$]/.test(words[0] ?? "") ? this.variables.get(name)?.slice(0, 1) : [];
      const values = splits ? fields.flatMap((field) => this.pieces(field)) : fields;
      assign(this.variables, name, [...(first ?? []).filter(Boolean), ...values], isExtension);
    };
    if (this.waiting.has(name) || this.isEarly(step, words)) this.postpone(name, run);
    else run();
  }

  /** A field itself, and what it falls into if the script sets other separators. */
  private pieces(field: string): string[] {
    const separators =
      this.variables
        .get("IFS")
        ?.join("")
        .match(/[,:;|]/g) ?? [];
    return [field, ...[...new Set(separators)].flatMap((separator) => field.split(separator))];
  }

  /** Whether the words use a value that may yet come. One that has a default is not waited for. */
  isEarly({ scope }: Step, words: string[]): boolean {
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

  postpone(key: string, run: () => void): void {
    const all = this.waiting.get(key) ?? [];
    all.push(run);
    this.waiting.set(key, all);
  }

  settle(key: string): void {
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
}
