import { LIMITS } from "../../../support/limits.ts";
import { type Command, parseShell } from "../../../syntax/shell/parse.ts";
import type { Variables } from "../../../syntax/shell/variables.ts";
import { assign, expansions, isKnown, lengthOf, UNKNOWN } from "../../../syntax/shell/variables.ts";
import { at } from "../../reason.ts";
import type { Locator, Survey } from "../survey.ts";
import type { Text } from "./call.ts";

export interface Step extends Command {
  locate: Locator;
}

const ASSIGNMENT = /^([A-Za-z_]\w*)(\+?)=/;
const KEYWORD = /^(if|then|elif|else|while|until|do|!|\{|export|local|readonly|declare|typeset|-[a-zA-Z])$/;
/** Libraries that only carry out a file which is read by itself, and more exactly. */
const READ_ELSEWHERE = /^(\/usr)?\/lib\/(cryptsetup\/|ufw\/ufw-init-functions$)/;

/** A script's conditions aren't weighed, so whatever it does is a guess. */
export const scriptLines =
  (path: string): Locator =>
  (line) => ({ ...at("script", path, line), optional: true });

/** The commands of a script and of the files that it sources. All their assignments go into `variables`. */
export function gather(survey: Survey, script: Text, variables: Variables): Step[] {
  const steps: Step[] = [];
  const sourced = new Set<string>();
  const postponed: (() => void)[] = [];

  const valuesOf = (step: Step, words: string[], splits: boolean): string[] =>
    Array.from(expansions(words, variables, splits), (fields) => {
      survey.spend(lengthOf(fields), step.locate(step.line));
      return fields;
    }).flat();

  const set = (step: Step, name: string, words: string[], splits = false): void => {
    const used = words.flatMap((word) => word.match(/(?<=\$\{?)[A-Za-z_]\w*(:?[-=](?=[^}]{0,256}\}))?/g) ?? []);
    const isExtension = used.some((one) => one.replace(/\W+$/, "") === name);
    if (isExtension && !variables.has(name)) variables.set(name, [""]);
    const run = (): void => assign(variables, name, valuesOf(step, words, splits), isExtension);
    // A function comes before the values that it uses.
    if (used.some((one) => /\w$/.test(one) && !variables.has(one))) postponed.push(run);
    else run();
  };

  const read = ({ text, locate }: Text, depth: number): void => {
    survey.spend(text.length, locate(1));
    for (const command of parseShell(text)) {
      const start = command.words.findIndex((word) => !KEYWORD.test(word) && !ASSIGNMENT.test(word));
      const step = { ...command, words: start < 0 ? [] : command.words.slice(start), locate };
      for (const word of start < 0 ? command.words : command.words.slice(0, start)) {
        const [prefix = "", name, adds] = ASSIGNMENT.exec(word) ?? [];
        if (name) set(step, name, [`${adds ? `"$${name} "` : ""}${word.slice(prefix.length)}`]);
      }
      const [head, subject = "", ...rest] = step.words;
      if (head === "for") set(step, subject, rest.length > 0 ? rest.slice(1) : [UNKNOWN], true);
      else if (head === "read") for (const name of step.words.slice(1)) assign(variables, name, [UNKNOWN]);
      else if (head === ":") {
        for (const word of step.words) {
          const name = /^"?\$\{(\w+):?=/.exec(word)?.[1];
          if (name) set(step, name, [word]);
        }
      } else if ((head === "." || head === "source") && depth < LIMITS.includeDepth) {
        const globs = valuesOf(step, [subject], true).filter(isKnown);
        for (const path of globs.flatMap((glob) => survey.expand(glob))) {
          if (path.endsWith("/ufw-init-functions")) steps.push({ ...step, words: ["ufw-init"] });
          if (READ_ELSEWHERE.test(path)) continue;
          if (sourced.size === sourced.add(survey.image.realPath(path)).size) continue;
          read({ text: survey.image.readText(path) ?? "", locate: scriptLines(path) }, depth + 1);
        }
      } else if (head !== undefined) steps.push(step);
    }
  };

  read(script, 0);
  for (const run of postponed) run();
  return steps;
}
