import { modulesInCommand } from "../../modules/modprobe-config.ts";
import { baseName } from "../../support/file-names.ts";
import { expansions, isKnown, lengthOf, namesIn, UNKNOWN } from "../../syntax/shell/variables.ts";
import { may, type Need } from "../core/need.ts";
import type { Reason } from "../core/reason.ts";
import { readPaths } from "../programs/devices.ts";
import { warnOfLaterSoftware, warnOfRunTimeProgram } from "../programs/unknown.ts";
import { optionValue } from "../survey/call.ts";
import type { Survey } from "../survey/survey.ts";
import type { Step } from "./script-variables.ts";
import { filesThatFit, foldersOf, isParameter, mayBeFunction } from "./words.ts";
import { documentsOf, type ExpandedCommand, inputsOf, readWrites } from "./written-files.ts";

// What a command does besides running programs. A distribution's scripts are full of such things, with no bearing on
// modules, so only the user's are read for them.

const ONLY_SAYS = /^(echo|printf|logger)$/;
const RUNS_ITS_INPUT = /^(at|batch|su)$/;
const INSTALLS =
  /^(apt(-get|itude)?|opkg|dnf|yum|snap)( -\S+| [^\s=-][^\s=]*=\S+)* install |^apk( -\S+)* add |^dpkg( -\S+)* (-i|--install) /;
const OF_A_MODULE = /^\/sys\/(?:module|bus\/[\w-]+\/drivers)\/([\w-]+)\//;
const DOWNLOADS = /^(curl|wget)$/;

/** `script` is the text that the step stands in, and the functions that it has. */
export function readUsersStep(
  survey: Survey,
  step: Step,
  script: { text: string; functions: ReadonlySet<string> },
): void {
  const reason = { ...step.locate(step.line), optional: true };
  const choices = (words: readonly (string | undefined)[]): string[][] => {
    const found: string[][] = [];
    for (const fields of expansions(words.filter(Boolean) as string[], step.values)) {
      survey.budget.spend(lengthOf(fields), reason);
      found.push(fields);
      // What a command only prints is worked out where it is written to a file.
      if (ONLY_SAYS.test(words[0] ?? "")) break;
    }
    return found;
  };
  const [inputs, outputs] = [inputsOf(step), choices([step.output]).flat()];
  readPaths(survey, [...inputs, ...outputs], reason);
  survey.add(reason, may(...outputs.flatMap((path) => OF_A_MODULE.exec(path)?.[1] ?? [])));
  for (const words of choices(step.words)) {
    const [program = "", ...args] = unwrapped(words);
    const name = baseName(program);
    if (!ONLY_SAYS.test(name)) readPaths(survey, args, reason);
    const command = { name, args, inputs, outputs, reason };
    readCode(survey, step, command);
    readWrites(survey, step, command, script.text);
    if (INSTALLS.test([name, ...args].join(" "))) warnOfLaterSoftware(survey, reason);
    if (survey.authors.isHandMade(reason.from) && isChosenAtRunTime(survey, step, program, script.functions))
      warnOfRunTimeProgram(survey, reason);
  }
}

/** Whether the script works out a program's name in a way that the image doesn't tell. */
function isChosenAtRunTime(survey: Survey, step: Step, program: string, functions: ReadonlySet<string>): boolean {
  if (!program.includes(UNKNOWN)) return false;
  if (program.includes("/")) return filesThatFit(survey, program, step.values, step.locate(step.line))?.length === 0;
  if (mayBeFunction(program, functions)) return false;
  // A variable that nothing sets, such as `$SUDO`, is empty at boot.
  return namesIn(unwrapped(step.words)[0] ?? "").some((name) => !isParameter(name) && step.values.get(name));
}

function unwrapped(words: string[]): string[] {
  const start = words.findIndex((word) => !/^-|^\w+=|^\d+$/.test(word) && !/^(sudo|env|exec|nice|timeout)$/.test(word));
  return start < 0 ? [] : words.slice(start);
}

/** Commands that a program is handed as text. */
function readCode(survey: Survey, step: Step, { name, args, inputs, reason }: ExpandedCommand): void {
  const table = survey.programs();
  const run = (text: string, own: Reason): void => {
    if (survey.seen.isFirst(`handed ${own.from} ${text}`)) survey.queue.command(text, own);
  };
  if (name === "trap") run(args[0] ?? "", reason);
  else if (table.takes(name, "shell") || RUNS_ITS_INPUT.test(name)) {
    for (const { text, locate } of documentsOf(step)) run(text, { ...locate(1), optional: true });
    const files = [...inputs, ...(RUNS_ITS_INPUT.test(name) ? [optionValue(args, "-f") ?? ""] : [])];
    for (const path of files.filter(isKnown).flatMap((file) => survey.files.expandIn(foldersOf(step.values), file)))
      survey.queue.script(path, reason, { language: "shell" });
    const feeders = [step.source?.words[0], /^"?\$\((\w+)/.exec(step.words.at(-1) ?? "")?.[1]];
    if (feeders.some((feeder) => DOWNLOADS.test(baseName(feeder ?? "")))) warnOfLaterSoftware(survey, reason);
  } else if (name.endsWith("awk") || !(ONLY_SAYS.test(name) || table.takes(name, "data", "command", "line", "code"))) {
    for (const arg of args) if (/(modprobe|insmod)\s/.test(arg)) survey.add(reason, loadsIn(arg));
  }
}

/** In another language, a call such as `run(["modprobe", "x"])` still reads as a command once it is bare. */
function loadsIn(code: string): Need[] {
  const bare = code
    .replace(/["']/g, "")
    .replace(/[[\],]/g, " ")
    .replace(/[()`]/g, ";");
  return modulesInCommand(bare).flatMap((name) => may(name));
}
