import type { Image } from "../image/image.ts";
import { type DecideOptions, type Decision, decide } from "../plan/decide.ts";
import { lostFeatures } from "../plan/features.ts";
import { publicPlan } from "../plan/outcome.ts";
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

export function planOf(
  { kernels, firmware, deviceTrees, selection, unknownPrograms, carried }: PruneDecision,
  { warnings, warningCodes }: Warnings,
  findsLost = true,
): Plan {
  const boards = selection.observations.flatMap((each) =>
    factsOf(each, "named").map((from) => ({ name: each.from, from })),
  );
  return {
    schema: 1,
    kernels: kernels.map((kernel) => publicPlan(kernel, findsLost ? lostFeatures(kernel) : [])),
    ...(firmware && { firmware }),
    ...(deviceTrees && { deviceTrees }),
    ...(boards.length > 0 && { boards }),
    unknownPrograms,
    ...(carried.length > 0 && { stored: carried }),
    warnings,
    warningCodes,
  };
}
