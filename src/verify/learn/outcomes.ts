import type { LearnedProgram } from "../../selection/learned.ts";
import { baseName } from "../../support/file-names.ts";
import type { Transcript } from "../boot/transcript.ts";
import { programsOf, type Run, type Trace, WORKLOAD } from "./trace.ts";

/** What became of a program in the guest. Undefined where its start would not have been seen. */
export function outcomeOf(
  program: string,
  trace: Trace,
  transcript: Transcript,
): LearnedProgram["outcome"] | undefined {
  // Code with no file of its own is known by the unit that holds it.
  if (transcript.said("unit").some((line) => line.split(" ").includes(baseName(program)))) return "failed";
  const runs = trace.runs.filter((run) => run.program === program);
  if (runs.length > 0) return hasFailed(runs, trace.end) ? "failed" : "ran";
  if (transcript.said("running").includes(program)) return "ran";
  return transcript.said("traced").length > 0 && transcript.said("overflow").length === 0 ? "never-started" : undefined;
}

/** A later run by the same starter makes up for a failed one. A workload may well try how a program fails. */
function hasFailed(runs: readonly Run[], end: number): boolean {
  const lastByStarter = new Map<string | undefined, { run: Run; isBad: boolean }>();
  for (const run of runs) {
    const starters = programsOf(run.starter);
    const starter = starters.includes(WORKLOAD) ? WORKLOAD : starters.at(-2);
    const last = lastByStarter.get(starter);
    if (starter === WORKLOAD && last?.isBad === false) continue;
    // One that is restarted again and again may be caught between two failures.
    const isTooYoung =
      last?.isBad === true && run.end === undefined && end - run.start < 2 * ((last.run.end ?? end) - last.run.start);
    lastByStarter.set(starter, { run, isBad: run.hasFailed || isTooYoung });
  }
  return [...lastByStarter].some(([starter, { isBad }]) => isBad && (starter !== WORKLOAD || lastByStarter.size === 1));
}
