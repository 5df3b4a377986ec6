import { planImage } from "./operations/plan.ts";
import { pruneImage } from "./operations/prune.ts";
import { checkLibraryOptions } from "./selection/library-options.ts";
import type { Plan, PlanOptions, PruneOptions, PruneResult } from "./types.ts";

export type { KernelPlan, Plan, PlanOptions, PrintedReason as Reason, PruneOptions, PruneResult } from "./types.ts";

/** Works out which modules of an image stay, and why. It changes nothing. */
export async function plan(image: string, options: PlanOptions = {}): Promise<Plan> {
  checkLibraryOptions("plan", options);
  return planImage(image, options);
}

/** Removes the modules that `plan` would. When it rejects, no needed module has been removed. */
export async function prune(image: string, options: PruneOptions = {}): Promise<PruneResult> {
  checkLibraryOptions("prune", options);
  return pruneImage(image, options);
}
