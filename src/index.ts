import { planImage } from "./operations/plan.ts";
import { pruneImage } from "./operations/prune.ts";
import { checkLibraryOptions } from "./selection/options.ts";
import { PLAN_SETTINGS, type PlanOptions, PRUNE_SETTINGS, type PruneOptions } from "./selection/settings.ts";
import type { Plan, PruneResult } from "./types.ts";

export type { PlanOptions, PruneOptions } from "./selection/settings.ts";
export type { KernelPlan, Plan, PrintedReason as Reason, PruneResult } from "./types.ts";

/** Works out which modules of an image stay, and why. It changes nothing. */
export async function plan(image: string, options: PlanOptions = {}): Promise<Plan> {
  return planImage(image, checkLibraryOptions("plan", PLAN_SETTINGS, options));
}

/** Removes the modules that `plan` would. When it rejects, no needed module has been removed. */
export async function prune(image: string, options: PruneOptions = {}): Promise<PruneResult> {
  return pruneImage(image, checkLibraryOptions("prune", PRUNE_SETTINGS, options));
}
