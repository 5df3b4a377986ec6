import { moduleName, namesOneModule } from "../modules/names.ts";
import { byText, sortedSet } from "../support/text.ts";
import type { SelectionOptions } from "../types.ts";
import type { Observation } from "./observation.ts";
import type { Selection } from "./stored.ts";

/** `nvme-core` and `nvme_core.ko` are one selector. */
export function canonicalSelector(selector: string): string {
  return namesOneModule(selector) ? moduleName(selector) : selector;
}

export function without(selectors: readonly string[], others: readonly string[]): string[] {
  const unwanted = new Set(others.map(canonicalSelector));
  return selectors.filter((selector) => !unwanted.has(canonicalSelector(selector)));
}

/** Adds new options to a stored selection. Keeping what was dropped, or the reverse, takes the earlier word back. */
export function mergeSelection(stored: Selection, options: SelectionOptions, observations: Observation[]): Selection {
  const { keep = [], drop = [], keepFirmware = [], dropFirmware = [] } = options;
  const distinct = new Map(
    [...stored.observations, ...observations].map((each) => [JSON.stringify([each.kind, each.from, each.data]), each]),
  );
  return {
    ...stored,
    keep: sortedSet(without([...stored.keep, ...keep], drop)),
    drop: sortedSet([...without(stored.drop, keep), ...drop]),
    restored: without(stored.restored, drop),
    presets: sortedSet([...stored.presets, ...(options.preset ?? [])]),
    observations: [...distinct].sort(([a], [b]) => byText(a, b)).map(([, observation]) => observation),
    infer: options.infer ?? stored.infer,
    firmware: options.firmware ?? stored.firmware,
    keepFirmware: sortedSet([...stored.keepFirmware.filter((glob) => !dropFirmware.includes(glob)), ...keepFirmware]),
    dropFirmware: sortedSet([...stored.dropFirmware.filter((glob) => !keepFirmware.includes(glob)), ...dropFirmware]),
  };
}

/** Whether the selection says anything about what the hardware needs. */
export function hasEvidence({ keep, presets, observations }: Selection): boolean {
  return keep.length + presets.length + observations.length > 0;
}
