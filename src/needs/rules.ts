import rules from "../../templates/rules/run-time.json";
import { isBuiltIn } from "../modules/catalog.ts";
import { type Context, type ExplainedNeed, type ModuleSet, needsOf } from "./core/need.ts";
import { filesystemNeeds } from "./kinds/filesystems.ts";
import { builtInNeeds } from "./own-requests.ts";

/** An entry of templates/rules/run-time.json. */
export interface Rule extends ModuleSet {
  /** Names, or folders ending in `/`. The rule holds once one of these modules is needed. */
  when: string[];
  /** A filesystem type, for all that mounting it asks for. */
  mount?: string;
  /** Set for code that does nothing until it is asked for. Other built-in code always runs, so its rules always hold. */
  idle?: boolean;
  cause: string;
}

export const RUN_TIME_RULES: Rule[] = rules;

/** What drivers ask for at run time, with no declared dependency. */
export function ruleNeeds(context: Context): ExplainedNeed[] {
  const { catalog } = context;
  const ruled = RUN_TIME_RULES.flatMap((rule) => {
    const builtIn = rule.idle ? undefined : rule.when.find((name) => isBuiltIn(catalog, name));
    const reason = { kind: "rule", from: builtIn ? `${rule.cause} (${builtIn} is built in)` : rule.cause };
    const when = builtIn ? undefined : rule.when;
    const needs = [...needsOf(rule), ...(rule.mount ? filesystemNeeds(rule.mount, "", context) : [])];
    return needs.map(({ what, as }) => ({ what, as, when, reason, optional: true }));
  });
  return [...ruled, ...builtInNeeds(catalog)];
}
