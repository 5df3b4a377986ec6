import * as z from "zod/mini";
import { remembered } from "../support/remembered.ts";
import { byText, sortedSet } from "../support/text.ts";

const LearnedProgram = z.object({
  path: z.string(),
  /** Of the file that was booted. What the boot showed holds for no other. */
  sha256: z.string(),
  outcome: z.enum(["ran", "failed", "never-started"]),
  /** Set where it ran under a workload that succeeded. */
  isSettled: z.optional(z.boolean()),
});
export type LearnedProgram = z.infer<typeof LearnedProgram>;

/** What learning boots showed of the image's software. It says nothing of the hardware. */
export const Learned = z.object({
  /** The versions that were booted. */
  kernels: z.array(z.string()),
  /** Names and aliases, each with the programs that are known to have asked for it. */
  requests: z.array(z.object({ request: z.string(), by: z.array(z.string()) })),
  /** The programs that were in no table. */
  programs: z.array(LearnedProgram),
});
export type Learned = z.infer<typeof Learned>;

/** Boots add up, as all evidence does. Of a program the later one tells, unless it only shows less. */
export function addLearned(earlier: Learned | undefined, later: Learned): Learned {
  const askers = new Map<string, string[]>();
  for (const { request, by } of [...(earlier?.requests ?? []), ...later.requests])
    remembered(askers, request, () => []).push(...by);
  const programs = new Map(earlier?.programs.map((program) => [program.path, program]));
  for (const program of later.programs) {
    const known = programs.get(program.path);
    const staysSettled = known?.isSettled && known.sha256 === program.sha256 && program.outcome !== "failed";
    if (!staysSettled) programs.set(program.path, program);
  }
  return {
    kernels: sortedSet([...(earlier?.kernels ?? []), ...later.kernels]),
    requests: sortedSet(askers.keys()).map((request) => ({ request, by: sortedSet(askers.get(request) ?? []) })),
    programs: [...programs.values()].sort((a, b) => byText(a.path, b.path)),
  };
}
