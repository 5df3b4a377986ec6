import type { Image } from "../image/image.ts";
import { type DecideOptions, type Decision, decide } from "../plan/decide.ts";
import { flatten } from "../plan/flatten.ts";
import type { Extras, PlanResult } from "../plan/result.ts";
import { publicPlan } from "../report/formats/json.ts";
import { factsOf } from "../selection/observation.ts";
import { prunesFirmware } from "../selection/stored.ts";
import type { DeviceTreePlan, FirmwarePlan, Plan } from "../support/results.ts";
import { step } from "../support/trace.ts";
import type { HeldWarnings, Warnings } from "../support/warnings.ts";

export interface PruneDecision extends Decision {
  firmware?: FirmwarePlan;
  deviceTrees?: DeviceTreePlan;
}

/** The modules that stay, and then the firmware that those leave in use. It changes nothing. */
export async function decidePrune(
  image: Image,
  options: DecideOptions,
  { warn, accept }: HeldWarnings,
): Promise<PruneDecision> {
  const decision: PruneDecision = await decide(image, options, warn);
  accept(decision.selection.accept);
  if (decision.selection.deviceTrees) {
    const { planTrees } = await import("../trees/plan.ts");
    decision.deviceTrees = await step("choosing device trees", () => planTrees(image, decision, warn));
  }
  if (!prunesFirmware(decision.selection)) {
    if (options.keepFirmware?.length) (await import("../firmware/plan.ts")).checkIdleGlobs(image, decision, warn);
    return decision;
  }
  const { planFirmware } = await import("../firmware/plan.ts");
  return { ...decision, firmware: await step("choosing firmware", () => planFirmware(image, decision, warn)) };
}

/** The lists of warnings are shared, so the result also has those that a commit gives later. */
export function resultOf(
  { system, kernels, firmware, deviceTrees, selection, unknownPrograms, carried }: PruneDecision,
  { warnings, warningCodes }: Warnings,
  extras: Extras,
): PlanResult {
  const boards = selection.observations.flatMap((each) =>
    factsOf(each, "named").map((from) => ({ name: each.from, from })),
  );
  return {
    image: system.image.name,
    kernels: flatten(kernels, extras),
    ...(firmware && { firmware }),
    ...(deviceTrees && { deviceTrees }),
    ...(boards.length > 0 && { boards }),
    unknownPrograms,
    ...(carried.length > 0 && { stored: carried }),
    warnings,
    warningCodes,
  };
}

export function planOf(decision: PruneDecision, warnings: Warnings): Plan {
  return publicPlan(resultOf(decision, warnings, { lost: true }));
}
