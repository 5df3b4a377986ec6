import type { Catalog } from "../../../modules/catalog.ts";
import { resolveRequest } from "../../../modules/resolve.ts";
import { type Observation, sourceNames } from "../../../selection/observation.ts";
import { Refusal } from "../../../support/errors.ts";
import { decodePasted, someOf } from "../../../support/text.ts";
import { readUserFile } from "../../../support/user-file.ts";
import type { Context, ExplainedNeed } from "../../core/need.ts";
import { type FreshObservation, parseListing } from "./listing.ts";

export function readLsmod(path: string): FreshObservation {
  const { source, from } = sourceNames(path);
  const listing = parseListing(decodePasted(readUserFile(path)), source);
  return { kind: "lsmod", from, path, data: listing.names, listing };
}

/** The names in the output of lsmod (kmod's or busybox's), in /proc/modules, or in a bare list. */
export function parseLsmod(text: string, source: string): string[] {
  return parseListing(text, source).names;
}

/** Whether the kernel has a module or an alias of this name, or had before a prune. */
export function isKnownName(catalog: Catalog, name: string): boolean {
  return catalog.shipped.has(name) || Object.values(resolveRequest(catalog, name)).flat().length > 0;
}

/** The names as this kernel spells them: an editor may have changed their letter case. */
export function spelledFor(catalog: Catalog, names: readonly string[]): string[] {
  return names.map((name) => (isKnownName(catalog, name) ? name : (inAnyCase(name, catalog.modules.keys()) ?? name)));
}

/** Refuses a list that is mostly unknown to the kernel: it was taken on another system, and says nothing of this one. */
export function loadedModuleNeeds(
  names: readonly string[],
  { kind, from, doubt }: Observation,
  { catalog }: Context,
): ExplainedNeed[] {
  const spelled = spelledFor(catalog, names);
  const unknown = spelled.filter((name) => !isKnownName(catalog, name));
  if (unknown.length * 2 > names.length) {
    const cause = doubt ?? "comes from another system, or from a differently built kernel";
    throw new Refusal(
      "foreign-evidence",
      `${from}: ${unknown.length} of its ${names.length} modules are unknown to kernel ${catalog.version} (${someOf(unknown, 4)}): it ${cause}`,
      "take it on a device that runs this kernel, or choose another with --kernel",
    );
  }
  const reason = { kind, from };
  return spelled.map((what) => ({ what, reason, warnIfMissing: true }));
}

function inAnyCase(name: string, candidates: Iterable<string>): string | undefined {
  return [...candidates].find((candidate) => candidate.toLowerCase() === name.toLowerCase());
}

export function lsmodNeeds(lsmod: Observation, context: Context): ExplainedNeed[] {
  return loadedModuleNeeds(lsmod.data, lsmod, context);
}
