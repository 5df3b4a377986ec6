import type { KernelOutcome } from "../plan/outcome.ts";
import { Refusal } from "../support/errors.ts";
import type { Plan } from "../types.ts";

export function htmlReport(_imageName: string, _kernels: readonly KernelOutcome[], _plan: Plan): string {
  throw new Refusal("--report is not built yet");
}
