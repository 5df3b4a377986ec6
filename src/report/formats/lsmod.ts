import type { PlanResult } from "../../plan/result.ts";
import { UsageError } from "../../support/errors.ts";
import { byText, someOf, sortedSet } from "../../support/text.ts";
import { linesText } from "../terminal.ts";

/** What lsmod would print with every kept module loaded. The sizes are those of the files. */
export function render({ image, kernels }: PlanResult): string {
  if (kernels.length > 1) {
    const versions = someOf(kernels.map(({ version }) => version));
    throw new UsageError(
      `--as-lsmod prints one kernel's modules, and ${image} has ${versions}`,
      "choose one with --kernel",
    );
  }
  const modules = kernels.flatMap(({ keep }) => keep.filter(({ hiddenBy }) => !hiddenBy));
  const names = new Set(modules.map(({ name }) => name));
  const rows = modules
    .sort((a, b) => byText(a.name, b.name))
    .map(({ name, bytes, reasons }) => {
      const users = sortedSet(
        reasons.flatMap(({ kind, from }) => (kind === "dependency" && names.has(from) ? from : [])),
      );
      return `${name.padEnd(19)} ${String(bytes).padStart(8)}  ${users.length} ${users.join(",")}`.trimEnd();
    });
  return linesText(["Module                  Size  Used by", ...rows]);
}
