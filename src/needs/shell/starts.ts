// A service whose scripts lead to no program but plain tools, and which runs something that can't be told, has most
// likely lost its daemon there. That holds for a package's scripts too, whose open commands are otherwise passed over.

import { baseName } from "../../support/file-names.ts";
import { sourceText } from "../core/reason.ts";
import type { Survey } from "../survey/survey.ts";
import type { Site } from "./program-paths.ts";

/** The table's entries that have no package are for the shell's helpers. */
const PLAIN_PACKAGES = [undefined, "coreutils", "util-linux", "procps"];

/** Notes that the start in hand runs a program which is no shell script. */
export function noteProgram(survey: Survey, path: string): void {
  const { start } = survey.queue;
  if (!start || start.reachesProgram) return;
  const table = survey.programs();
  const entries = [...table.programs.find([path]), ...table.called(baseName(path))];
  start.reachesProgram =
    entries.length === 0 || entries.some((entry) => table.isUsers(entry) || !PLAIN_PACKAGES.includes(entry.package));
}

/** Notes a command whose program can't be told. A parameter, as in `"$1"`, mostly picks one of the script's functions. */
export function noteOpenCommand({ queue: { start } }: Survey, { reason, step }: Site): void {
  if (start && !reason.isGuess && !/^"?\$\{?[\d@*]\}?"?$/.test(step.words[0] ?? "")) start.open ??= reason;
}

export function warnOfLostStarts(survey: Survey): void {
  for (const { from, reachesProgram, open } of survey.queue.starts) {
    if (reachesProgram || !open || !survey.seen.isFirst(`run-time-program ${open.from}`)) continue;
    survey.warn(
      "run-time-program",
      `${sourceText(open)}: only the running system knows which program this starts, and ${from} leads to no other; ` +
        "keep its modules with --keep or --preset software, and give --accept run-time-program",
    );
  }
}
