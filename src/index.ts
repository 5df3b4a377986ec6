import { planImage } from "./operations/plan.ts";
import { pruneImage } from "./operations/prune.ts";
import type { Plan, PlanOptions, PruneOptions, PruneResult } from "./types.ts";

export type { KernelPlan, Plan, PlanOptions, PruneOptions, PruneResult, Reason } from "./types.ts";

/** Works out which modules of an image stay, and why. It changes nothing. */
export function plan(image: string, options: PlanOptions = {}): Promise<Plan> {
  return planImage(image, options);
}

/** Removes the modules that `plan` would. When it rejects, no needed module has been removed. */
export function prune(image: string, options: PruneOptions = {}): Promise<PruneResult> {
  return pruneImage(image, options);
}
