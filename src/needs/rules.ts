import known from "../../templates/rules/registered-devices.json";
import rules from "../../templates/rules/run-time.json";
import { type Catalog, isBuiltIn } from "../modules/catalog.ts";
import type { Registered } from "../modules/registered-devices.ts";
import { type Context, type ExplainedNeed, type ModuleSet, type Need, needsOf } from "./core/need.ts";
import { filesystemNeeds } from "./kinds/filesystems.ts";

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
  return [...ruled, ...builtInDeviceNeeds(catalog)];
}

/** What this same search finds in Debian's kernels. Built-in code has no file to search, and a lost driver no alias. */
export const KNOWN_DRIVERS: ReadonlyMap<string, string[]> = new Map(Object.entries(known));

/** What udev will ask for when a module makes its devices. Most strings name no device, so `isDevice` sifts the requests. */
export function deviceRequests(
  parent: string,
  registered: Registered | undefined,
  isDevice: (request: string) => boolean,
): Need[] {
  const platform = (registered?.names ?? []).map((name) => `platform:${name}`).filter(isDevice);
  const auxiliary = registered?.hasAuxiliary ? [{ what: `auxiliary:${parent}.*`, as: "family" as const }] : [];
  return [...platform.map((what) => ({ what })), ...auxiliary];
}

/** The drivers of the devices that a module registers in code. No device tree and no dependency leads to them. */
export function registeredNeeds(
  parent: string,
  registered: Registered | undefined,
  isDevice: (request: string) => boolean,
): ExplainedNeed[] {
  const drivers = (KNOWN_DRIVERS.get(parent) ?? []).map((what) => ({ what }));
  const reason = { kind: "device", from: parent };
  return [...deviceRequests(parent, registered, isDevice), ...drivers].map((need) => ({
    ...need,
    when: [parent],
    reason,
    optional: true,
  }));
}

/** Built-in code always runs, and no evidence shows whether it found its hardware. */
function builtInDeviceNeeds(catalog: Catalog): ExplainedNeed[] {
  return [...KNOWN_DRIVERS]
    .filter(([parent]) => isBuiltIn(catalog, parent))
    .flatMap(([parent, drivers]) =>
      drivers.map((what) => ({
        what,
        reason: { kind: "device", from: `${parent}, which is built in` },
        optional: true,
      })),
    );
}
