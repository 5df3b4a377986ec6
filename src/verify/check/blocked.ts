import { type Context, type ExplainedNeed, type Reason, resolveNeed, sourceText } from "../../needs/index.ts";
import { liftCommand } from "../../plan/absence.ts";
import { blockedModules } from "../../plan/blocked.ts";
import { type Closure, computeClosure } from "../../plan/closure.ts";
import { remembered } from "../../support/remembered.ts";
import { someOf } from "../../support/text.ts";
import type { Finding } from "./finding.ts";

/** What the image has come to need since its prune, and kmodtrim's own block stops. `firm` are the needs that are sure. */
export function* checkBlocked(
  { catalog }: Context,
  closure: Closure,
  firm: readonly ExplainedNeed[],
): Iterable<Finding> {
  const blocked = blockedModules(catalog, closure);
  const stopped = [...closure.needed.keys()].filter((name) => blocked.has(name));
  if (stopped.length === 0) return;
  // An alias works as long as one of its answers does.
  const isOnlyAnswer = ({ request }: Reason): boolean =>
    request === undefined ||
    Object.values(resolveNeed(catalog, { what: request }))
      .flat()
      .every((name) => blocked.has(name) || catalog.config.blacklist.has(name));
  const sure = computeClosure(catalog, firm, [...new Set(closure.dropped.values())]).needed;
  const isVital = (name: string): boolean =>
    sure.get(name)?.some((reason) => !SOFT.includes(reason.kind) && isOnlyAnswer(reason)) ?? false;

  // One finding for each asker, with all that hangs on what it asks for.
  const byAsker = new Map<string, string[]>();
  for (const name of stopped) {
    let reason = closure.needed.get(name)?.[0] as Reason;
    while (reason.parent !== undefined && blocked.has(reason.parent))
      reason = closure.needed.get(reason.parent)?.[0] as Reason;
    remembered(byAsker, `${sourceText(reason)} (${reason.kind})`, () => []).push(name);
  }
  for (const [asker, names] of byAsker) {
    const isError = names.some(isVital);
    yield {
      kind: "need",
      severity: isError ? "error" : "warning",
      subject: names[0] as string,
      message: `${someOf(names)} ${names.length > 1 ? "are" : "is"} blocked by kmodtrim's own --mode block, so this ${isError ? "will" : "may"} fail: ${asker}`,
      fix: `run kmodtrim prune again, which lifts the block for all that the image needs, or: ${liftCommand(catalog.image, names.slice(0, 8))}`,
    };
  }
}

const SOFT = ["softdep", "weakdep", "install"];
