import type { Catalog } from "../modules/catalog.ts";
import { normalAlias } from "../modules/names.ts";
import type { ExplainedNeed, Need } from "./need.ts";
import { resolveNeed } from "./need.ts";
import type { Reason } from "./reason.ts";

/** Names or aliases that the feature can't work without. */
export const must = (...requests: string[]): Need[] => requests.map((what) => ({ what }));

/** The same for a name that a person typed, who should hear if nothing answers to it. */
export const named = (...requests: string[]): Need[] => requests.map((what) => ({ what, warnIfMissing: true }));

/** Guesses, and what only some kernels have as a module. */
export const may = (...requests: string[]): Need[] =>
  requests.map((what) => ({ what, optional: true, ifPresent: true }));

/** Every module with an alias that one of the globs matches. */
export const family = (...globs: string[]): Need[] => may(...globs).map((need) => ({ ...need, as: "family" }));

/** Every module whose name a glob matches, for the kinds that declare no aliases. */
export const matching = (...globs: string[]): Need[] => may(...globs).map((need) => ({ ...need, as: "selector" }));

export const guessed = (needs: readonly Need[]): Need[] =>
  needs.map((need) => ({ ...need, optional: true, ifPresent: true }));

export const crypto = (...algorithms: string[]): Need[] => may(...algorithms.map((name) => `crypto-${name}`));

export function explained(needs: readonly Need[], { optional, ...reason }: Reason, catalog: Catalog): ExplainedNeed[] {
  return needs
    .filter((need) => !need.ifPresent || isPresent(need, catalog))
    .map(({ ifPresent: _, ...need }) => ({
      ...need,
      ...((optional || need.optional) && { optional: true, warnIfMissing: false }),
      reason,
    }));
}

/** Whether the kernel has something that answers, or had a module of that name before a prune. */
export function isPresent(need: Need, catalog: Catalog): boolean {
  const name = normalAlias(need.what);
  if (catalog.shipped.has(name) || catalog.config.directives.some(({ pattern }) => pattern === name)) return true;
  const { named, aliased } = resolveNeed(catalog, need);
  return named.length + aliased.length > 0;
}

/** A table whose keys come from the image, so that `constructor` is no entry of it. */
export function table<T>(entries: Record<string, T>): (key: string) => T | undefined {
  let byKey: Map<string, T> | undefined;
  return (key) => {
    byKey ??= new Map(Object.entries(entries).flatMap(([keys, value]) => keys.split(" ").map((one) => [one, value])));
    return byKey.get(key);
  };
}
