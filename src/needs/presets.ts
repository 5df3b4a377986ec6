import { readdirSync } from "node:fs";
import { assetPath } from "../support/assets.ts";
import { UsageError } from "../support/errors.ts";
import { didYouMean } from "../support/near.ts";
import { type ModuleSet, needsOf, readModuleSets } from "./module-set.ts";
import type { Context, ExplainedNeed } from "./need.ts";
import { explained } from "./requests.ts";
import { rootFilesystemNeeds } from "./root-filesystem.ts";

/** A file of templates/presets/. */
export interface Preset extends ModuleSet {
  description: string;
  /** Set where it describes a whole machine, so that it must be enough to mount the root. */
  boots?: boolean;
}

export function presetNames(): string[] {
  return readdirSync(assetPath("templates/presets"))
    .flatMap((file) => /^(.+)\.json$/.exec(file)?.[1] ?? [])
    .sort();
}

export function readPreset(name: string): Preset {
  const names = presetNames();
  if (names.includes(name)) return readModuleSets<Preset>(`presets/${name}`);
  throw new UsageError(`there is no preset ${name}`, didYouMean(name, names) ?? `there are ${names.join(", ")}`);
}

export function presetNeeds(names: readonly string[], context: Context): ExplainedNeed[] {
  return names.flatMap((name) => {
    const preset = readPreset(name);
    const reason = { kind: "preset", from: name, isFlag: true };
    return [
      ...explained(needsOf(preset), reason, context.catalog),
      ...(preset.boots ? rootFilesystemNeeds(reason, context) : []),
    ];
  });
}

/** A line for each preset, or all that one of them keeps. */
export function presetLines(name?: string): string[] {
  if (name !== undefined) {
    const { keep = [], families = [] } = readPreset(name);
    return [...keep, ...families];
  }
  const names = presetNames();
  const width = Math.max(...names.map(({ length }) => length));
  return names.map((each) => `${each.padEnd(width)}  ${readPreset(each).description}`);
}
