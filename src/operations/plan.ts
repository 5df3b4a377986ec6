import { withImage } from "../image/open.ts";
import type { Decision } from "../plan/decide.ts";
import { completeOptions, protectInputs, refuseSharedInput } from "../selection/options.ts";
import { type PlanOptions, PRUNE_SETTINGS } from "../selection/settings.ts";
import type { Plan } from "../support/results.ts";
import { type Warn, withHeldWarnings } from "../support/warnings.ts";
import { decidePrune, planOf } from "./decide.ts";

/** Gives `use` the decision while the image is still open. Without `showsLost`, the plan's `lost` is left empty, to save time. */
export async function withDecision<T>(
  source: string,
  given: PlanOptions,
  use: (decision: Decision, plan: Plan) => T,
  onWarning?: Warn,
  showsLost = true,
): Promise<T> {
  refuseSharedInput(source, given);
  const options = await completeOptions(given);
  protectInputs(source, PRUNE_SETTINGS, options);
  return withHeldWarnings(onWarning, (held) =>
    withImage(source, { partition: options.partition, warn: held.warn }, async (image) => {
      const decision = await decidePrune(image, options, held);
      const plan = planOf(decision, held, showsLost || options.report !== undefined);
      await writeReport(options.report, image.name, decision, plan);
      const result = use(decision, plan);
      if (options.strict) held.forbid();
      return result;
    }),
  );
}

export function planImage(source: string, options: PlanOptions, onWarning?: Warn): Promise<Plan> {
  return withDecision(source, options, (_, plan) => plan, onWarning);
}

export async function writeReport(
  path: string | undefined,
  imageName: string,
  decision: Decision,
  plan: Plan,
): Promise<void> {
  if (path === undefined) return;
  const [{ writeFileSync }, { htmlReport }] = await Promise.all([import("node:fs"), import("../report/html.ts")]);
  writeFileSync(path, htmlReport(imageName, decision.kernels, plan));
}
