import type { Observation } from "../../selection/observation.ts";
import type { Warn } from "../../support/warnings.ts";

/** A stored doubt is told again until sound evidence of the whole machine has joined it. */
export function warnOfDoubts(all: readonly Observation[], fresh: readonly Observation[], warn: Warn): void {
  const isSuperseded = all.some(({ doubt, isExcerpt }) => !doubt && !isExcerpt);
  for (const { kind, from, doubt } of isSuperseded ? fresh : all) {
    if (doubt === undefined) continue;
    const better = kind === "lsmod" ? "the whole output of lsmod on" : "a profile of";
    warn(
      "partial-evidence",
      `${from} ${doubt}; modules that the device needs may go, so give ${better} a device that runs this kernel`,
    );
  }
}
