import { readdirSync } from "node:fs";
import type { Catalog } from "../../modules/catalog.ts";
import { softwareModules } from "../../modules/hardware.ts";
import { assetPath, readAsset } from "../../support/assets.ts";
import { UsageError } from "../../support/errors.ts";
import { didYouMean } from "../../support/near.ts";
import { type Context, type ExplainedNeed, type ModuleSet, type Need, needsOf } from "../core/need.ts";
import { rootFilesystemNeeds } from "../kinds/filesystems.ts";

/** A file of templates/presets/. */
export interface Preset extends ModuleSet {
  description: string;
  /** Set where it describes a whole machine, so that it must be enough to mount the root. */
  boots?: boolean;
  /** Set where it keeps every module that drives no hardware. */
  software?: boolean;
}

export function presetNames(): string[] {
  return readdirSync(assetPath("templates/presets"))
    .flatMap((file) => /^(.+)\.json$/.exec(file)?.[1] ?? [])
    .sort();
}

export function readPreset(name: string): Preset {
  const names = presetNames();
  if (names.includes(name)) return JSON.parse(readAsset(`templates/presets/${name}.json`));
  throw new UsageError(`there is no preset ${name}`, didYouMean(name, names) ?? `there are ${names.join(", ")}`);
}

/** What a preset asks of a kernel, whether or not the image still has it. */
export function presetWants(name: string, catalog: Catalog): Need[] {
  const preset = readPreset(name);
  return [...needsOf(preset), ...(preset.software ? softwareModules(catalog).map((what) => ({ what })) : [])];
}

export function presetNeeds(names: readonly string[], context: Context): ExplainedNeed[] {
  return names.flatMap((name) => {
    const preset = readPreset(name);
    const reason = { kind: "preset", from: name, isFlag: true };
    return [
      ...presetWants(name, context.catalog).map(({ what, as }) => ({ what, as, reason, optional: true })),
      ...(preset.boots ? rootFilesystemNeeds(reason, context) : []),
    ];
  });
}

/** A line for each preset, or all that one of them keeps. */
export function presetLines(name?: string): string[] {
  if (name !== undefined) {
    const { keep = [], families = [], software } = readPreset(name);
    const rule = `Every module of the kernel at hand that drives no hardware; kmodtrim plan with --preset ${name} lists them.`;
    return [...(software ? [rule] : []), ...keep, ...families];
  }
  const names = presetNames();
  const width = Math.max(...names.map(({ length }) => length));
  return names.map((each) => `${each.padEnd(width)}  ${readPreset(each).description}`);
}
