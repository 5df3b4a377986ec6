import type { Catalog } from "../../modules/catalog.ts";
import { normalAlias } from "../../modules/names.ts";
import { resolveNeed } from "../../plan/closure.ts";
import type { Reason } from "../../types.ts";
import type { Need } from "../need.ts";

/** A need that has no reason yet. */
export interface Want extends Omit<Need, "reason"> {
  /** Set where some kernels have no such module, and lack nothing by that. */
  ifPresent?: boolean;
}

/** Where in the image something was read. */
export interface Origin extends Reason {
  /** Set where it may never happen: it hangs on hardware, or on a condition that isn't weighed. */
  optional?: boolean;
}

/** Names or aliases that the feature can't work without. */
export const must = (...requests: string[]): Want[] => requests.map((what) => ({ what }));

/** The same for a name that a person typed, who should hear if nothing answers to it. */
export const named = (...requests: string[]): Want[] => requests.map((what) => ({ what, warnIfMissing: true }));

/** Guesses, and what only some kernels have as a module. */
export const may = (...requests: string[]): Want[] =>
  requests.map((what) => ({ what, optional: true, ifPresent: true }));

/** Every module with an alias that one of the globs matches. */
export const family = (...globs: string[]): Want[] => may(...globs).map((want) => ({ ...want, as: "family" }));

/** Every module whose name a glob matches, for the kinds that declare no aliases. */
export const matching = (...globs: string[]): Want[] => may(...globs).map((want) => ({ ...want, as: "selector" }));

export const guessed = (wants: readonly Want[]): Want[] =>
  wants.map((want) => ({ ...want, optional: true, ifPresent: true }));

export const crypto = (...algorithms: string[]): Want[] => may(...algorithms.map((name) => `crypto-${name}`));

export function needsOf(wants: readonly Want[], { optional, ...reason }: Origin, catalog: Catalog): Need[] {
  return wants
    .filter((want) => !want.ifPresent || isPresent(want, catalog))
    .map(({ ifPresent: _, ...want }) => ({
      ...want,
      ...((optional || want.optional) && { optional: true, warnIfMissing: false }),
      reason,
    }));
}

/** Whether the kernel has something that answers, or had a module of that name before a prune. */
export function isPresent(want: Want, catalog: Catalog): boolean {
  const name = normalAlias(want.what);
  if (catalog.shipped.has(name) || catalog.config.directives.some(({ pattern }) => pattern === name)) return true;
  const { named, aliased } = resolveNeed(catalog, want);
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
