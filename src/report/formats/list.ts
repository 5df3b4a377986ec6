import type { PlanResult } from "../../plan/result.ts";
import { linesText } from "../terminal.ts";

/** Bare paths for a script. With several kernels, each starts with its version. */
export function render({ kernels }: PlanResult): string {
  return linesText(
    kernels.flatMap(({ version, keep }) => keep.map(({ path }) => (kernels.length > 1 ? `${version}/${path}` : path))),
  );
}
