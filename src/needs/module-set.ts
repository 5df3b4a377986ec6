import { isPattern } from "../modules/resolve.ts";
import { readAsset } from "../support/assets.ts";
import type { Need } from "./need.ts";
import { family, matching, may } from "./requests.ts";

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

const files = new Map<string, unknown>();

/** A JSON file of templates/. The tests check its shape, so no run has to. */
export function readModuleSets<T>(name: string): T {
  if (!files.has(name)) files.set(name, JSON.parse(readAsset(`templates/${name}.json`)));
  return files.get(name) as T;
}
