import { checkImage } from "./operations/check.ts";
import { planImage } from "./operations/plan.ts";
import { pruneImage } from "./operations/prune.ts";
import { checkLibraryOptions } from "./selection/options.ts";
import {
  CHECK_SETTINGS,
  PLAN_SETTINGS,
  type PlanOptions,
  PRUNE_SETTINGS,
  type PruneOptions,
} from "./selection/settings.ts";
import { type ErrorCode, Refusal, UsageError } from "./support/errors.ts";
import type { Plan, PruneResult } from "./support/results.ts";
import type { CheckResult } from "./verify/check/finding.ts";

export type { PlanOptions, PruneOptions } from "./selection/settings.ts";
export type { ErrorCode } from "./support/errors.ts";
export type { KernelPlan, Plan, PrintedReason as Reason, PruneResult } from "./support/results.ts";
export type { CheckResult, Finding } from "./verify/check/finding.ts";

export type CheckOptions = Pick<PlanOptions, "kernel" | "partition" | "tag" | "platform" | "cmdline" | "repart">;

/** A failure that the caller can act on. */
export interface KmodtrimError extends Error {
  readonly code: ErrorCode;
  /** What to do about it. */
  readonly hint?: string;
  /** For `lock-differs`, a line for each change. */
  readonly details?: readonly string[];
}

/** Tells kmodtrim's own errors from those of the system, which have codes such as `EACCES`. */
export function isKmodtrimError(error: unknown): error is KmodtrimError {
  return error instanceof Refusal;
}

/** Works out which modules of an image stay, and why. It changes nothing. */
export async function plan(image: string, options: PlanOptions = {}): Promise<Plan> {
  return planImage(checkedPath("plan", image), checkLibraryOptions("plan", PLAN_SETTINGS, options));
}

/** Removes the modules that `plan` would. When it rejects, no needed module has been removed. */
export async function prune(image: string, options: PruneOptions = {}): Promise<PruneResult> {
  return pruneImage(checkedPath("prune", image), checkLibraryOptions("prune", PRUNE_SETTINGS, options));
}

/** Finds what will fail in an image, without booting it. An image with faults gives `ok: false`, and no rejection. */
export async function check(image: string, options: CheckOptions = {}): Promise<CheckResult> {
  return checkImage(checkedPath("check", image), checkLibraryOptions("check", CHECK_SETTINGS, options));
}

function checkedPath(call: string, image: unknown): string {
  if (typeof image === "string") return image;
  throw new UsageError(`the first argument of ${call} is no string`, "give the path of the image");
}
