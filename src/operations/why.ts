import { whyLines } from "../report/formats/why.ts";
import type { PlanOptions } from "../selection/settings.ts";
import type { Warn } from "../support/warnings.ts";
import { withPlan } from "./plan.ts";

export function explainModule(source: string, selector: string, options: PlanOptions, warn: Warn): Promise<string[]> {
  return withPlan(source, options, { asked: selector }, whyLines, warn);
}
