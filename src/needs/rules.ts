import { isBuiltIn } from "../modules/catalog.ts";
import { filesystemNeeds } from "./config/filesystems.ts";
import { type ModuleSet, needsOf, readModuleSets } from "./module-set.ts";
import type { Context, ExplainedNeed } from "./need.ts";
import { builtInDeviceNeeds } from "./registered.ts";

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

export function runTimeRules(): Rule[] {
  return readModuleSets<Rule[]>("rules/run-time");
}

/** What drivers ask for at run time, with no declared dependency. */
export function ruleNeeds(context: Context): ExplainedNeed[] {
  const { catalog } = context;
  const ruled = runTimeRules().flatMap((rule) => {
    const builtIn = rule.idle ? undefined : rule.when.find((name) => isBuiltIn(catalog, name));
    const reason = { kind: "rule", from: builtIn ? `${rule.cause} (${builtIn} is built in)` : rule.cause };
    const when = builtIn ? undefined : rule.when;
    const needs = [...needsOf(rule), ...(rule.mount ? filesystemNeeds(rule.mount, "", context) : [])];
    return needs.map(({ what, as }) => ({ what, as, when, reason, optional: true }));
  });
  return [...ruled, ...builtInDeviceNeeds(catalog)];
}
