import { programPaths } from "../../image/programs.ts";
import { baseName } from "../../support/file-names.ts";
import { expansions, lengthOf, type Variables } from "../../syntax/shell/variables.ts";
import { isSetting } from "../kinds/settings.ts";
import { readCall } from "../readers/by-name.ts";
import type { Call, Text } from "../survey/call.ts";
import { capped } from "../survey/caps.ts";
import type { CommandJob } from "../survey/queue.ts";
import type { Survey } from "../survey/survey.ts";
import { gather, type ScriptFile } from "./gather.ts";
import { launch, leadsOn, startsNothing } from "./launch.ts";
import { BUILT_IN, type Site } from "./program-paths.ts";
import type { Step } from "./script-variables.ts";
import { readUsersStep } from "./users-steps.ts";
import { foldersOf, mayBeFunction } from "./words.ts";
import { documentsOf, inputsOf } from "./written-files.ts";

/** How many of its choices of arguments a compiled tool is read with, in a distribution's script. */
const PLAIN_CHOICES = 8;
const MOST_EXPORTS = 512;

/** Reads a command line that a unit, a rule or a hook holds. */
export function readCommand(survey: Survey, { text, reason, variables = new Map(), isClean }: CommandJob): void {
  const isGuarded = /\|\||(^|[\s;])(if|case|test|\[\[?)\s/.test(text) && /[;&|\n]/.test(text);
  const own = isGuarded ? { ...reason, optional: true } : reason;
  readShell(survey, { text, locate: () => own }, variables, { args: [], unset: [], isClean });
}

export function readShell(
  survey: Survey,
  script: Text,
  inherited: Variables,
  file: ScriptFile & { path?: string },
): void {
  const variables = new Map(inherited);
  if (file.path) variables.set("0", [file.path]).set("BASH_SOURCE", [file.path]);
  const { steps, functions, exported: own } = gather(survey, script, variables, file);
  // Each of them must be worked out, which a distribution's scripts aren't worth.
  const first = script.locate(1);
  const handedOn = survey.authors.isUsers(first) ? capped(survey, first, [...own], MOST_EXPORTS, "export") : [];
  const exported = [...new Set([...inherited.keys(), ...handedOn, "PWD", "PATH"])].filter((name) =>
    /^[A-Za-z_]\w*$/.test(name),
  );
  for (const step of steps) {
    const site = { reason: step.locate(step.line), values: step.values, exported, step };
    if (survey.authors.isUsers(site.reason)) readUsersStep(survey, step, { text: script.text, functions });
    const heads = Array.from(expansions(step.words.slice(0, 1), step.values), ([head = ""]) => head);
    let left = heads.reduce((sum, head) => sum + choicesFor(survey, head, step, functions), 0);
    if (left === 0) {
      const tools = heads.filter((head) => !functions.has(head) && !BUILT_IN.test(head));
      for (const tool of tools)
        if (survey.seen.isFirst(`tool ${tool} ${site.reason.isGuess}`)) launch(survey, [tool], site);
      continue;
    }
    // Many choices of values come to the same words.
    const met = new Set<string>();
    for (const words of expansions(step.words, step.values)) {
      if (met.size === met.add(words.join("\0")).size) continue;
      readStep(survey, step, words, site, functions);
      if (--left === 0) break;
    }
  }
}

/** With how many of its choices of values a command is read. Most arguments lead nowhere, and are costly to expand. */
function choicesFor(survey: Survey, head: string, step: Step, functions: ReadonlySet<string>): number {
  const all = Number.POSITIVE_INFINITY;
  const table = survey.programs();
  if (table.takes(head, "data")) return 0;
  if (startsNothing(table.argumentsOf(head), step.words)) return 0;
  if (/^(echo|printf)$/.test(head)) return outputsOf(step).length > 0 ? all : 0;
  if (leadsOn(table, head) || step.words.some((word) => table.hasReader(word))) return all;
  if (functions.has(head) || BUILT_IN.test(head)) return 0;
  const isPlain = /^[\w.-]{1,255}$/.test(head) && !survey.authors.isUsers(step.locate(step.line));
  const isScript = (path: string): boolean => survey.files.scriptText(path) !== undefined;
  return isPlain && !programPaths(survey.image, head).some(isScript) ? PLAIN_CHOICES : all;
}

/** The settings of the kernel that a command's output goes to. */
function outputsOf({ output, values }: Step): string[] {
  const paths = output ? [...new Set([...expansions([output], values)].flat())] : [];
  return paths
    .flatMap((path) => (/^[/$]/.test(path) ? path : foldersOf(values).map((folder) => `${folder}/${path}`)))
    .filter(isSetting);
}

function readStep(survey: Survey, step: Step, words: string[], site: Site, functions: ReadonlySet<string>): void {
  const own = site.reason;
  const table = survey.programs();
  const [head = ""] = words;
  survey.budget.spend(lengthOf(words), own);
  if (baseName(head) === "command" && /^-[vV]/.test(words[1] ?? "")) return;
  if (!mayBeFunction(head, functions)) launch(survey, words, site);
  if (table.takes(head, "data")) return;
  const start = words.findIndex((word) => table.hasReader(word) && !/\s/.test(word));
  const program = words[start];
  if (program === undefined) return;

  // An unknown word before a known program may be a wrapper, such as a function that logs it and runs it.
  const isSure = start === 0 || table.takes(head, "command", "line");
  const reason = isSure ? own : { ...own, optional: true };
  if (!isSure) launch(survey, words.slice(start), { ...site, reason });
  const inputs = inputsOf(step);
  const documents = Array.from(documentsOf(step), (document) => {
    survey.budget.spend(document.text.length, own);
    return document;
  });
  const folders = foldersOf(step.values);
  const call: Call = { name: baseName(program), args: words.slice(start + 1), reason, folders, inputs, documents };
  const outputs = outputsOf(step);
  for (const output of outputs.length > 0 ? outputs : [undefined]) {
    survey.budget.spend(lengthOf(words), own);
    readCall(survey, program, { ...call, output });
  }
}
