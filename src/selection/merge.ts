import { isPlainPath, moduleName, namesOneModule } from "../modules/names.ts";
import { byText, sortedSet } from "../support/text.ts";
import { checkedCommandLine, mergeDefinitions, readDefinitions } from "./layout.ts";
import type { Observation } from "./observation.ts";
import { type List, settingsWith } from "./setting.ts";
import { SELECTION_SETTINGS, type SelectionOptions } from "./settings.ts";
import { outlived } from "./source-names.ts";
import { emptySelection, type Selection, STORED_SETTINGS, softMode } from "./stored.ts";

/** `nvme-core` and `nvme_core.ko` are one selector, and so are `drivers/net` and `kernel/drivers/net/`. */
export function canonicalSelector(selector: string): string {
  if (namesOneModule(selector)) return moduleName(selector);
  return isPlainPath(selector) || selector.endsWith("/")
    ? selector.replace(/\/?$/, "/").replace(/^kernel\/(?=.)/, "")
    : selector;
}

export function without(selectors: readonly string[], others: readonly string[]): string[] {
  const unwanted = new Set(others.map(canonicalSelector));
  return selectors.filter((selector) => !unwanted.has(canonicalSelector(selector)));
}

/** The stored command lines and partitions, with those of the options. This reads the folders of `--repart`. */
export function mergeLayout(earlier: Selection, options: SelectionOptions): Pick<Selection, "cmdline" | "repart"> {
  const stored = withoutSettings(earlier, options.turnedOff ?? []);
  return {
    cmdline: sortedSet([...stored.cmdline, ...(options.cmdline ?? []).map(checkedCommandLine)]),
    repart: mergeDefinitions(stored.repart, readDefinitions(options.repart ?? [])),
  };
}

/** Adds new options to a stored selection. Keeping what was dropped, or the reverse, takes the earlier word back. */
export function mergeSelection(earlier: Selection, options: SelectionOptions, observations: Observation[]): Selection {
  const stored = withoutSettings(earlier, options.turnedOff ?? []);
  const distinct = new Map(
    [...outlived(stored.observations, observations), ...observations].map((each) => [
      JSON.stringify([each.kind, each.from, each.data]),
      each,
    ]),
  );
  const settings = settingsWith(STORED_SETTINGS, options).map(([name, setting, value]) => {
    const key = (setting.storedAs ?? name) as keyof Selection;
    if (setting.kind === "list") return [key, mergeList(setting, stored[key] as string[], name, options)];
    return [key, value ?? stored[key]];
  });
  return {
    ...stored,
    ...Object.fromEntries(settings),
    mode: softMode({ mode: options.mode ?? stored.mode }),
    initramfs: (options.initramfs ?? stored.initramfs) || undefined,
    restored: without(stored.restored, options.drop ?? []),
    observations: [...distinct].sort(([a], [b]) => byText(a, b)).map(([, observation]) => observation),
  };
}

function withoutSettings(stored: Selection, names: readonly string[]): Selection {
  const empty = emptySelection();
  const forgotten = settingsWith(SELECTION_SETTINGS, {}).flatMap(([name, { storedAs = name }]) =>
    names.includes(name) && storedAs in stored ? [[storedAs, empty[storedAs as keyof Selection]]] : [],
  );
  const observations = stored.observations.filter(({ kind }) => !names.includes(kind));
  return { ...stored, ...Object.fromEntries(forgotten), observations };
}

function mergeList(list: List, stored: string[], name: string, options: SelectionOptions): string[] {
  const { opposite, yields, hasSelectors } = list;
  const given = (key = ""): string[] => (options as Record<string, string[] | undefined>)[key] ?? [];
  const left = (items: string[]): string[] =>
    hasSelectors ? without(items, given(opposite)) : items.filter((item) => !given(opposite).includes(item));
  return sortedSet([...left(stored), ...(yields ? left(given(name)) : given(name))]);
}

/** What still keeps modules because an earlier run gave it, although this one says anew what is wanted. As flags. */
export function carriedOver(merged: Selection, options: SelectionOptions, observations: Observation[]): string[] {
  if (!selectsModules({ ...options, drop: [] })) return [];
  const given = new Set(observations.map(({ kind, data }) => JSON.stringify([kind, data])));
  return sortedSet([
    ...without(merged.keep, options.keep ?? []).map((selector) => `--keep ${selector}`),
    ...merged.presets.filter((name) => !options.preset?.includes(name)).map((name) => `--preset ${name}`),
    ...(merged.learned && !options.learn ? ["--learn"] : []),
    ...merged.observations
      .filter(({ kind, data }) => !given.has(JSON.stringify([kind, data])))
      .map(({ kind, from }) => `--${kind} ${from}`),
  ]);
}

/** Whether a run says anything new about which modules are wanted. */
export function selectsModules(options: SelectionOptions): boolean {
  return settingsWith(SELECTION_SETTINGS, options).some(
    ([, { selects }, value]) => selects && (Array.isArray(value) ? value.length > 0 : value),
  );
}

/** Whether the selection says anything about what the hardware needs. */
export function hasEvidence({ keep, presets, observations }: Selection): boolean {
  return keep.length + presets.length + observations.length > 0;
}
