import { writeFileSync } from "node:fs";
import { withImage } from "../image/open.ts";
import type { Extras, PlanResult } from "../plan/result.ts";
import { FILE_FORMATS, type Format } from "../report/formats/index.ts";
import { publicPlan } from "../report/formats/json.ts";
import { whyLines } from "../report/formats/why.ts";
import { completeOptions, protectInputs, refuseSharedInput } from "../selection/options.ts";
import { type PlanOptions, PRUNE_SETTINGS } from "../selection/settings.ts";
import type { Plan } from "../support/results.ts";
import { type Warn, type Warnings, withHeldWarnings } from "../support/warnings.ts";
import { decidePrune, type PruneDecision, resultOf } from "./decide.ts";

/** Gives `use` the result before `--strict` may refuse it, so that a failed run still shows its plan. */
export async function withPlan<T>(
  source: string,
  given: PlanOptions,
  extras: Extras,
  use: (result: PlanResult) => T,
  onWarning?: Warn,
): Promise<T> {
  refuseSharedInput(source, given);
  const options = await completeOptions(given);
  protectInputs(source, PRUNE_SETTINGS, options);
  return withHeldWarnings(onWarning, (held) =>
    withImage(source, { partition: options.partition, warn: held.warn }, async (image) => {
      const used = use(await reported(await decidePrune(image, options, held), held, options, extras));
      if (options.strict) held.forbid();
      return used;
    }),
  );
}

export function planImage(source: string, options: PlanOptions, onWarning?: Warn): Promise<Plan> {
  return withPlan(source, options, { lost: true }, publicPlan, onWarning);
}

export function explainModule(source: string, selector: string, options: PlanOptions, warn: Warn): Promise<string[]> {
  return withPlan(source, options, { asked: selector }, whyLines, warn);
}

/** A decision's result, once the reports that the options name are written. */
export async function reported(
  decision: PruneDecision,
  warnings: Warnings,
  options: Partial<Record<keyof typeof FILE_FORMATS, string>>,
  extras: Extras,
): Promise<PlanResult> {
  const files = Object.entries<Format>(FILE_FORMATS).flatMap(([setting, format]) => {
    const path = options[setting as keyof typeof FILE_FORMATS];
    return path === undefined ? [] : [{ ...format, path }];
  });
  const result = resultOf(decision, warnings, Object.assign({}, extras, ...files.map((file) => file.extras)));
  const view = { width: Number.POSITIVE_INFINITY, hasColour: false, isVerbose: false };
  for (const { load, path } of files) writeFileSync(path, (await load()).render(result, view));
  return result;
}
