import { type Catalog, wasPruned } from "../modules/catalog.ts";
import { moduleName, namesOneModule } from "../modules/names.ts";
import type { ExplainedNeed } from "../needs/need.ts";
import { type Reason, sourceText } from "../needs/reason.ts";
import { someOf } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";
import { isInImage, placeText } from "../syntax/lines.ts";
import type { Closure, Veto } from "./closure.ts";
import { type KernelOutcome, restoreAdvice } from "./outcome.ts";

/** Warns where the result is not what the user asked for. */
export function warnOfSurprises({ catalog, closure }: KernelOutcome, expectsAll: boolean, warn: Warn): void {
  const unmet = closure.unmet.filter(({ what }) => expectsAll || !wasPruned(catalog, moduleName(what)));
  warnOfUnmet(catalog, unmet, warn);
  warnOfHeld(catalog, closure, warn);
  warnOfVetoed(closure, warn);
}

function warnOfUnmet(catalog: Catalog, unmet: readonly ExplainedNeed[], warn: Warn): void {
  const bySource = new Map<string, Set<string>>();
  for (const { what, reason, warnIfMissing } of unmet) {
    const source = reason.kind === "claim" ? describeHolder(reason) : sourceText(reason);
    if (warnIfMissing) bySource.set(source, (bySource.get(source) ?? new Set<string>()).add(what));
  }
  for (const [source, whats] of bySource) {
    const pruned = [...whats].filter((what) => namesOneModule(what) && wasPruned(catalog, moduleName(what)));
    const unknown = [...whats].filter((what) => !pruned.includes(what));
    if (unknown.length > 0)
      warn("unknown-module", `${source}: kernel ${catalog.version} has no module ${someOf(unknown, 20)}`);
    if (pruned.length > 0) {
      warn(
        "pruned-module",
        `${source}: an earlier prune removed ${someOf(pruned)} from kernel ${catalog.version}; ${restoreAdvice(pruned)}`,
      );
    }
  }
}

function warnOfHeld(catalog: Catalog, { dropped, needed }: Closure, warn: Warn): void {
  for (const [name, selector] of dropped) {
    const reasons = needed.get(name);
    if (reasons && catalog.modules.has(name))
      warn("drop-overruled", `--drop ${selector}: ${name} stays, held by ${someOf(reasons.map(describeHolder))}`);
  }
}

function describeHolder(reason: Reason): string {
  const source = sourceText(reason);
  if (reason.kind === "static") return `a static entry in ${source}`;
  if (reason.kind === "claim") return `the claim of ${source}`;
  return reason.kind === "reference" ? `a reference in ${source}` : source;
}

/** Dropping what an lsmod or a glob took in is what `--drop` is for, so only the less obvious losses are told. */
function warnOfVetoed({ vetoed, needed }: Closure, warn: Warn): void {
  for (const [name, veto] of vetoed) {
    const { reason, by } = veto;
    if (needed.has(name) || !("drop" in by ? isUnforeseen(reason) : reason.kind === "keep")) continue;
    warn(
      "dropped-need",
      `${name} goes because of ${describeVeto(veto)}, although ${sourceText(reason)} asks for it (${reason.kind})`,
    );
  }
}

function isUnforeseen(reason: Reason): boolean {
  const { kind, isFlag } = reason;
  return kind === "softdep" || kind === "weakdep" || (kind !== "lsmod" && !isFlag && isInImage(reason));
}

export function describeVeto({ by }: Veto): string {
  return "drop" in by ? `--drop ${by.drop}` : `the blacklist at ${placeText(by.blacklist)}`;
}
