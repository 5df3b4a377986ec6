import features from "../../templates/rules/features.json";
import { type Catalog, isBuiltIn } from "../modules/catalog.ts";
import { type Need, presetWants } from "../needs/index.ts";
import type { LostFeature } from "../support/results.ts";
import { sortedSet } from "../support/text.ts";
import type { KernelOutcome } from "./kernel.ts";
import { WhatIf } from "./what-if.ts";

/** An entry of templates/rules/features.json: something that a person does with a device. */
export interface Feature {
  what: string;
  /** The preset that keeps it. With none, `--keep` of `all` does. */
  preset?: string;
  /** It works when each of these modules stays. */
  all?: string[];
  /** It works when one of these modules stays, or one from such a folder. */
  any?: string[];
  /** A driver that depends on this module counts for `any`, wherever it lies, as a vendor's own does. */
  core?: string;
}

/** Protocols and frameworks depend on a core too, and drive nothing. */
const NO_DRIVER = /^kernel\/(net|sound\/core|sound\/drivers)\//;

export const FEATURES: Feature[] = features;

/** What works with the image as it is and won't after the prune, each with the flag that keeps it. It opens no file. */
export function lostFeatures(outcome: KernelOutcome): LostFeature[] {
  const { catalog, closure } = outcome;
  const kept = new Set(closure.needed.keys());
  const whatIf = new WhatIf(outcome);
  return FEATURES.flatMap((feature) => {
    const isMet = requirementOf(feature, catalog, whatIf);
    if (isMet(kept) || hasOtherDriver(feature, outcome)) return [];
    const { what, preset, all = [] } = feature;
    const needs: Need[] = preset ? presetWants(preset, catalog) : all.map((name) => ({ what: name }));
    const keep = preset ? `--preset ${preset}` : `--keep ${all.join(",")}`;
    const isKeptBy = (added: ReadonlySet<string>): boolean =>
      isMet({ has: (name) => kept.has(name) || added.has(name) });

    // `--keep` of a name outranks a wider `--drop`, but nothing outranks the drop of that name.
    const added = whatIf.added(needs, (drop, name) => !preset && drop !== name && all.includes(name));
    if (isKeptBy(added)) return [{ what, keep, bytes: whatIf.bytesOf(added) }];

    const wanted = closure.dropped.size > 0 ? whatIf.added(needs, () => true) : added;
    // The kernel never had it, or an earlier prune took it.
    if (!isKeptBy(wanted)) return [];
    const drops = sortedSet([...wanted].flatMap((name) => closure.dropped.get(name) ?? []));
    const freed = [...closure.vetoed].flatMap(([name, { by }]) => ("drop" in by ? [{ what: name }] : []));
    const bytes = whatIf.bytesOf(whatIf.added([...needs, ...freed], (drop) => drops.includes(drop)));
    return [{ what, keep, bytes, without: `--drop ${drops.join(",")}` }];
  });
}

type Names = Pick<ReadonlySet<string>, "has">;

function requirementOf({ all = [], any }: Feature, catalog: Catalog, whatIf: WhatIf): (staying: Names) => boolean {
  const choices = any?.flatMap((each) => (each.endsWith("/") ? whatIf.inFolder(each) : [each]));
  return (staying) => {
    const stays = (name: string): boolean => staying.has(name) || isBuiltIn(catalog, name);
    return all.every(stays) && (choices?.some(stays) ?? true);
  };
}

function hasOtherDriver({ core }: Feature, { catalog, closure, kept }: KernelOutcome): boolean {
  return (
    core !== undefined &&
    closure.needed.has(core) &&
    kept.some(({ name, path }) => !NO_DRIVER.test(path) && catalog.dependencies(name).includes(core))
  );
}
