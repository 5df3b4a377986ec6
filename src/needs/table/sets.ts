import presets from "../../../templates/sets/presets.json";
import shared from "../../../templates/sets/shared.json";
import type { Catalog } from "../../modules/catalog.ts";
import { softwareModules } from "../../modules/hardware.ts";
import { UsageError } from "../../support/errors.ts";
import { didYouMean } from "../../support/near.ts";
import { type Context, type ExplainedNeed, type ModuleSet, must, type Need, needsOf } from "../core/need.ts";
import { rootFilesystemNeeds } from "../kinds/filesystems.ts";
import type { Entry } from "./entry.ts";

/** A set that has a public name, so that `--preset` takes it as well as an entry's `uses`. */
interface Preset extends Entry {
  set: string;
  description: string;
  /** Set where it describes a whole machine, so that it must be enough to mount the root. */
  boots?: boolean;
  /** Set where it keeps every module that drives no hardware. */
  software?: boolean;
}

export const PRESETS: readonly Preset[] = presets;
export const SETS: readonly Entry[] = [...shared, ...PRESETS];

export function readPreset(name: string): Preset {
  const preset = PRESETS.find(({ set }) => set === name);
  if (preset) return preset;
  const names = PRESETS.map(({ set }) => set);
  throw new UsageError(`there is no preset ${name}`, didYouMean(name, names) ?? `there are ${names.join(", ")}`);
}

/** What a set lists itself. */
export function listedNeeds(set: ModuleSet & Pick<Preset, "software">, catalog: Catalog): Need[] {
  return [...needsOf(set), ...(set.software ? must(...softwareModules(catalog)) : [])];
}

/** A set and all that it uses. A preset has no image to run commands in, so a test shows that its names cover those. */
function withUsed(set: Entry): Entry[] {
  const used = (set.uses ?? []).flatMap((name) => SETS.filter((each) => each.set === name));
  return [...new Set([set, ...used.flatMap(withUsed)])];
}

/** What a preset asks of a kernel, whether or not the image still has it. */
export function presetWants(name: string, catalog: Catalog): Need[] {
  return withUsed(readPreset(name)).flatMap((set) => listedNeeds(set, catalog));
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
  if (name === undefined) {
    const width = Math.max(...PRESETS.map(({ set }) => set.length));
    return PRESETS.map(({ set, description }) => `${set.padEnd(width)}  ${description}`);
  }
  const preset = readPreset(name);
  const rule = `Every module of the kernel at hand that drives no hardware; kmodtrim plan with --preset ${name} lists them.`;
  const listed = withUsed(preset).flatMap(({ keep = [], families = [] }) => [...keep, ...families]);
  return [...(preset.software ? [rule] : []), ...new Set(listed)];
}
