import type { Catalog } from "../modules/catalog.ts";
import type { ModuleFile } from "../modules/kernels.ts";
import { normalAlias } from "../modules/names.ts";
import type { Resolution } from "../modules/resolve.ts";
import { KNOWN_DRIVERS, type Need, registeredNeeds, resolveNeed } from "../needs/index.ts";
import { GlobIndex } from "../support/look-up.ts";
import { remembered } from "../support/remembered.ts";
import { type Graph, walk } from "./closure.ts";
import type { KernelOutcome } from "./kernel.ts";

const FOLDER = /^([a-z\d]+\/)+$/;
const PREFIX = /^[\w:-]+\*$/;
const SUPPOSED = { kind: "what-if", from: "" };

/**
 * What a plan would keep besides if it had further needs. A whole closure for each question would take longer than the
 * plan itself, so this walks on from the finished one, and opens no module.
 */
export class WhatIf {
  private readonly catalog: Catalog;
  private readonly graph: Graph;
  private readonly folders = new Map<string, string[]>();
  private names: string | undefined;

  constructor(private readonly outcome: KernelOutcome) {
    const { catalog, closure, infos, infers } = outcome;
    // What a module's file would ask for, as far as that is known without opening it.
    const hangingOn: Graph["hangingOn"] = (name) =>
      infers && KNOWN_DRIVERS.has(name) && catalog.modules.has(name)
        ? [...closure.hangingOn(name), ...registeredNeeds(name, undefined, () => false)]
        : closure.hangingOn(name);
    const lines = new GlobIndex(catalog.config.directives.map(({ pattern }) => [pattern, true]));
    const hasLines = (name: string): boolean => lines.find(name).length > 0;
    this.catalog = catalog;
    this.graph = { catalog, infos, hangingOn, hasLines, resolve: (need) => this.resolve(need) };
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
      this.catalog.builtin.forEach((path, name) => void (path.startsWith(start) && names.push(name)));
      return names;
    });
  }

  /** As `resolveNeed`, but the usual sets are found without a test of every module or alias. */
  private resolve(need: Need): Resolution {
    const { catalog } = this;
    const { what, as } = need;
    if (as === "selector" && FOLDER.test(what)) return { named: this.inFolder(what), aliased: [] };
    if (!as || !PREFIX.test(what)) return resolveNeed(catalog, need);
    const start = normalAlias(what.slice(0, -1));
    if (as === "family")
      return {
        named: [],
        aliased: [...catalog.aliases.startingWith(start), ...catalog.builtinAliases.startingWith(start)],
      };
    this.names ??= [...catalog.modules.keys(), ...catalog.builtin.keys()].join(" ");
    const named = this.names.match(new RegExp(`\\b${start}\\S*`, "g"));
    return named ? { named, aliased: [] } : this.resolve({ what, as: "family" });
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
