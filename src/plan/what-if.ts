import type { Catalog } from "../modules/catalog.ts";
import type { ModuleFile } from "../modules/kernels.ts";
import { declaredDependencies, valuesOf } from "../modules/modinfo.ts";
import { softdepTargets } from "../modules/modprobe-config.ts";
import { normalAlias } from "../modules/names.ts";
import type { Resolution } from "../modules/resolve.ts";
import { KNOWN_DRIVERS, type Need, resolveNeed } from "../needs/index.ts";
import { GlobIndex } from "../support/look-up.ts";
import { remembered } from "../support/remembered.ts";
import { Triggers } from "./closure.ts";
import type { KernelOutcome } from "./outcome.ts";

const FOLDER = /^([a-z\d]+\/)+$/;
const PREFIX = /^[\w:-]+\*$/;

/**
 * What a plan would keep besides if it had further needs. A whole closure for each question would take longer than the
 * plan itself, so this walks on from the finished one, keeps no reasons, and goes by the indexes alone.
 */
export class WhatIf {
  private readonly catalog: Catalog;
  private readonly triggers: Triggers;
  /** What modprobe.d and the indexes have modprobe load with a module. */
  private readonly targets: GlobIndex<string[]>;
  private readonly folders = new Map<string, string[]>();
  private names: string | undefined;

  constructor(private readonly outcome: KernelOutcome) {
    this.catalog = outcome.catalog;
    this.triggers = new Triggers(this.catalog, outcome.closure.conditional);
    const lines = this.catalog.config.directives.filter(({ kind }) => kind !== "alias");
    this.targets = new GlobIndex(lines.map(({ pattern, targets }) => [pattern, targets]));
  }

  /** The modules that the needs add. A dropped one is left out, unless another can't load without it. */
  added(needs: readonly Need[], isDropped: (name: string) => boolean): Set<string> {
    const { needed } = this.outcome.closure;
    const added = new Set<string>();
    const add = (name: string): void => {
      if (!needed.has(name)) added.add(name);
    };
    const offer = (name: string): void => {
      if (!isDropped(name)) add(name);
    };
    for (const need of needs) this.answers(need, true).forEach(offer);
    // This also visits what is added meanwhile.
    added.forEach((parent) => {
      this.dependencies(parent).forEach(add);
      this.followersOf(parent).forEach(offer);
    });
    return added;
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

  private answers(need: Need, usesBlacklist: boolean): string[] {
    const { named, aliased } = this.resolve(need);
    const { blacklist } = this.catalog.config;
    return named.concat(usesBlacklist && blacklist.size > 0 ? aliased.filter((name) => !blacklist.has(name)) : aliased);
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

  private dependencies(name: string): readonly string[] {
    const hidden = this.catalog.shadowedInfo.get(name);
    return hidden
      ? [...declaredDependencies(hidden), ...this.catalog.dependencies(name)]
      : this.catalog.dependencies(name);
  }

  /** What comes with a module although it could load without: by modprobe's lines, by our rules, and for its devices. */
  private followersOf(name: string): string[] {
    const { catalog } = this;
    const found: string[] = [];
    const isFile = catalog.modules.has(name);
    const info = isFile ? catalog.shadowedInfo.get(name) : catalog.builtinInfo.get(name);
    const declared = info && [...valuesOf(info, "softdep"), ...valuesOf(info, "weakdep")].flatMap(softdepTargets);
    const ask = (what: string): void => void found.push(...this.answers({ what }, false));
    const raise = (need: Need): void => void found.push(...this.answers(need, true));
    declared?.forEach(ask);
    this.targets.find(name).forEach((targets) => void targets.forEach(ask));
    this.triggers.waitingFor(name).forEach(raise);
    if (isFile && this.outcome.infers) KNOWN_DRIVERS.get(name)?.forEach((what) => void raise({ what }));
    return found;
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
