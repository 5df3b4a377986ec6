import features from "../../templates/rules/features.json";
import { type Catalog, isBuiltIn } from "../modules/catalog.ts";
import type { ModuleFile } from "../modules/kernels.ts";
import { normalAlias } from "../modules/names.ts";
import { isInTree, placeOf } from "../modules/places.ts";
import type { Resolution } from "../modules/resolve.ts";
import { type Need, presetWants, resolveNeed } from "../needs/index.ts";
import { GlobIndex } from "../support/look-up.ts";
import { lazy, remembered } from "../support/remembered.ts";
import type { LostFeature } from "../support/results.ts";
import { sortedSet } from "../support/text.ts";
import { type Graph, walk } from "./closure.ts";
import type { KernelOutcome } from "./kernel.ts";

/** An entry of templates/rules/features.json: something that a person does with a device. */
interface Feature {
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
    kept.some(
      ({ name, path }) => catalog.dependencies(name).includes(core) && !NO_DRIVER.test(placeOf(catalog, name, path)),
    )
  );
}

const FOLDER = /^([a-z\d]+\/)+$/;
const PREFIX = /^[\w:-]+\*$/;
const NAME_GLOB = /^\w+\*\w*$/;
const SUPPOSED = { kind: "what-if", from: "" };

/**
 * What a plan would keep besides if it had further needs. A whole closure for each question would take longer than the
 * plan itself, so this walks on from the finished one, and opens no module.
 */
class WhatIf {
  private readonly catalog: Catalog;
  private readonly graph: Graph;
  private readonly folders = new Map<string, string[]>();
  private names: string | undefined;

  constructor(private readonly outcome: KernelOutcome) {
    const { catalog, closure, infos } = outcome;
    const lines = new GlobIndex(catalog.config.directives.map(({ pattern }) => [pattern, true]));
    const hasLines = (name: string): boolean => lines.find(name).length > 0;
    const answers = new Map<string, Resolution>();
    const resolve = (need: Need): Resolution =>
      remembered(answers, need.as ? `${need.as} ${need.what}` : need.what, () => this.resolve(need));
    this.catalog = catalog;
    this.graph = { catalog, infos, hangingOn: closure.hangingOn, hasLines, resolve };
  }

  /** The modules that the needs add. `isLifted` tells where a module's `--drop` doesn't count. */
  added(needs: readonly Need[], isLifted: (drop: string, name: string) => boolean): Set<string> {
    const { needed, dropped } = this.outcome.closure;
    const supposed = needs.map(({ what, as }) => ({ what, as, reason: SUPPOSED }));
    const dropOf = (name: string): string | undefined => {
      const drop = dropped.get(name);
      return drop === undefined || isLifted(drop, name) ? undefined : drop;
    };
    return new Set(walk(this.graph, supposed, dropOf, needed).needed.keys());
  }

  /** With the files that these modules hide, which stay too. */
  bytesOf(names: ReadonlySet<string>): number {
    let sum = 0;
    for (const name of names) sum += this.catalog.modules.get(name)?.bytes ?? 0;
    for (const { name, bytes } of this.catalog.shadowed) if (names.has(name)) sum += bytes;
    return sum;
  }

  /** The modules of a folder such as `net/can/`, built in or not. */
  inFolder(folder: string): string[] {
    return remembered(this.folders, folder, () => {
      const names: string[] = [];
      const { kept, removed } = this.outcome;
      const start = `kernel/${folder}`;
      for (const each of [folder, start]) {
        for (const files of [kept, removed])
          for (let at = firstFrom(files, each); files[at]?.path.startsWith(each); at++) {
            const { name, isShadowed } = files[at] as ModuleFile;
            if (!isShadowed) names.push(name);
          }
      }
      for (const { name, path } of this.unfiled())
        if (placeOf(this.catalog, name, path).startsWith(start)) names.push(name);
      this.catalog.builtin.forEach((path, name) => void (path.startsWith(start) && names.push(name)));
      return names;
    });
  }

  /** The modules that lie outside the kernel's folders, as replacements and all of OpenWrt's do. */
  private readonly unfiled = lazy((): ModuleFile[] =>
    [...this.catalog.modules.values()].filter(({ path }) => !isInTree(path)),
  );

  /** As `resolveNeed`, but the usual sets are found without a test of every module or alias. */
  private resolve(need: Need): Resolution {
    const { catalog } = this;
    const { what, as } = need;
    if (as === "selector" && FOLDER.test(what)) return { named: this.inFolder(what), aliased: [] };
    if (!as) return resolveNeed(catalog, need);
    const glob = normalAlias(what);
    if (as === "selector" && NAME_GLOB.test(glob)) {
      this.names ??= [...catalog.modules.keys(), ...catalog.builtin.keys()].join(" ");
      const named = this.names.match(new RegExp(`\\b${glob.replace("*", "\\S*")}\\b`, "g"));
      return named ? { named, aliased: [] } : this.resolve({ what, as: "family" });
    }
    if (as !== "family" || !PREFIX.test(what)) return resolveNeed(catalog, need);
    const start = glob.slice(0, -1);
    return {
      named: [],
      aliased: [...catalog.aliases.startingWith(start), ...catalog.builtinAliases.startingWith(start)],
    };
  }
}

/** The place of the first file whose path is `start` or sorts after it. */
function firstFrom(sorted: readonly ModuleFile[], start: string): number {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((sorted[middle] as ModuleFile).path < start) low = middle + 1;
    else high = middle;
  }
  return low;
}
