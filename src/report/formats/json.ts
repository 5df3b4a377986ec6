import { type Reason, sourceText } from "../../needs/index.ts";
import type { PlanResult } from "../../plan/result.ts";
import type { Plan, PrintedReason } from "../../support/results.ts";
import { jsonText } from "../terminal.ts";

export function render(result: PlanResult): string {
  return jsonText(publicPlan(result));
}

/** The part of a result that scripts and the library's callers are promised. */
export function publicPlan({ image: _, heldBack: _held, kernels, ...rest }: PlanResult): Plan {
  return {
    schema: 1,
    kernels: kernels.map(({ version, keep, remove, builtIn, lost, unblock, machines }) => ({
      version,
      keep: keep.map(({ name, path, bytes, reasons }) => ({
        name,
        path,
        bytes,
        reasons: reasons.map(printedReason),
      })),
      remove: remove.map(({ name, path, bytes }) => ({ name, path, bytes })),
      ...(builtIn.length > 0 && {
        builtIn: builtIn.map(({ name, reasons }) => ({ name, reasons: reasons.map(printedReason) })),
      }),
      lost,
      ...(unblock.length > 0 && { unblock }),
      ...(machines && { machines }),
    })),
    ...rest,
  };
}

export function printedReason(reason: Reason): PrintedReason {
  return { kind: reason.kind, from: sourceText(reason) };
}
