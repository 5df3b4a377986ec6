import type { Catalog } from "../../modules/catalog.ts";
import { normalAlias } from "../../modules/names.ts";
import { isPattern, type Resolution, resolveFamily, resolveRequest, resolveSelector } from "../../modules/resolve.ts";
import type { Observation } from "../../selection/observation.ts";
import type { Warn } from "../../support/warnings.ts";
import type { System } from "../../system/system.ts";
import type { Reason } from "./reason.ts";

/** Something that the device will ask its kernel for. */
export interface Need {
  what: string;
  /**
   * How to read `what`. By default it is a request to modprobe: a name or an alias such as `fs-vfat`. A `selector`
   * is anything that `--keep` takes. A `family` is a glob over aliases, such as `nft-expr-*`.
   */
  as?: "selector" | "family";
  /** Selectors. The need arises only once a module that one of them matches is itself needed. */
  when?: readonly string[];
  /** Set where the user named a module and should hear that the kernel lacks it. */
  warnIfMissing?: boolean;
  /** Set for a guess, or a need that hangs on hardware that may be absent: `check` only warns when it is unmet. */
  optional?: boolean;
  /** Set where `--drop` must not win. */
  pinned?: boolean;
  /** Set where some kernels have no such module, and lack nothing by that. */
  ifPresent?: boolean;
}

export interface ExplainedNeed extends Need {
  reason: Reason;
  /** Set where only the asking is in doubt: if that line runs, it needs just this. */
  isExact?: boolean;
  /** Set where it arises only for the hardware that this describes. */
  observation?: Observation;
}

export interface NamedDevice {
  name: string;
  /** The one that has its drivers. */
  preset: string;
  reason: Reason;
}

export interface Context {
  system: System;
  catalog: Catalog;
  warn: Warn;
  /** Hears of each started program that is in no table, with the line that starts it. */
  onUnknownProgram?(path: string, reason: Reason, interpreter?: string): void;
  /** Hears of each device that the image's maker names, and whose drivers are too many to keep unasked. */
  onDevice?(device: NamedDevice): void;
}

export function resolveNeed(catalog: Catalog, { what, as }: Need): Resolution {
  if (as === "selector") return resolveSelector(catalog, what);
  return as === "family" ? resolveFamily(catalog, what) : resolveRequest(catalog, what);
}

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
      ...(optional && !need.optional && !reason.isGuess && { isExact: true }),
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

/** Modules as the rules and presets in templates/ list them. A kernel may lack any of them. */
export interface ModuleSet {
  /** Names, aliases, globs over names, or folders ending in `/`. */
  keep?: string[];
  /** Globs over aliases. */
  families?: string[];
}

export function needsOf({ keep = [], families = [] }: ModuleSet): Need[] {
  return [...keep.flatMap((what) => (isPattern(what) ? matching(what) : may(what))), ...family(...families)];
}

/** All the modules of a kind, for when it can't be told which of them is meant. */
export interface WholeFamily {
  /** Completes "keeping ...". */
  name: string;
  needs: readonly Need[];
}
