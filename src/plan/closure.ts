import { type Catalog, hasModule } from "../modules/catalog.ts";
import { declaredDependencies, type Modinfo, valuesOf } from "../modules/modinfo.ts";
import { softdepTargets } from "../modules/modprobe-config.ts";
import { moduleName, normalAlias } from "../modules/names.ts";
import { placeOf } from "../modules/places.ts";
import { isPathOf, isPattern, type Resolution, resolveSelector, selectorMatcher } from "../modules/resolve.ts";
import {
  type ExplainedNeed,
  isSameSource,
  KNOWN_REQUESTS,
  knownNeeds,
  type Need,
  type Reason,
  resolveNeed,
  sourceText,
} from "../needs/index.ts";
import { remembered } from "../support/remembered.ts";
import { byText } from "../support/text.ts";
import type { Place } from "../syntax/lines.ts";
import type { Veto } from "./result.ts";

/** Where a walk of the edges came to. */
interface Reached {
  /** Every needed module, built-in ones too. The first reason is on a shortest chain from the evidence. */
  needed: Map<string, Reason[]>;
  vetoed: Map<string, Veto>;
  /** Needs that arose, and that no module answers. */
  unmet: ExplainedNeed[];
}

export interface Closure extends Reached {
  /** Modules that a `drop` matched, each with that selector. Some may be needed all the same. */
  dropped: Map<string, string>;
  /** The needs that hang on a module, whether or not it came. */
  hangingOn(name: string): readonly ExplainedNeed[];
}

/** What a walk knows of one kernel. */
export interface Graph extends Pick<Closure, "hangingOn"> {
  catalog: Catalog;
  /** What modules declare but an index may lack. One that this doesn't cover is taken from the index alone. */
  infos: ReadonlyMap<string, Modinfo>;
  resolve(need: Need): Resolution;
  /** False only if no line of modprobe.d or of the indexes applies to a module. */
  hasLines(name: string): boolean;
}

/** What modules ask for by themselves counts wherever the run-time rules do. */
export const hasRules = (needs: readonly ExplainedNeed[]): boolean =>
  needs.some(({ reason }) => reason.kind === "rule");

/** Everything that the needs can load. Their order doesn't matter. */
export function computeClosure(
  catalog: Catalog,
  needs: readonly ExplainedNeed[],
  drops: readonly string[] = [],
  infos: Graph["infos"] = new Map(),
): Closure {
  const dropped = new Map<string, string>();
  for (const selector of drops.toSorted().reverse()) {
    const { named, aliased } = resolveSelector(catalog, selector);
    // A module's name drops that module, not what an alias line of the same name leads to.
    for (const name of named.length > 0 ? named : aliased) dropped.set(name, selector);
  }
  const sorted = needs
    .map((need) => ({ need, source: sourceText(need.reason) }))
    .sort(
      (a, b) =>
        byText(a.need.reason.kind, b.need.reason.kind) ||
        byText(a.source, b.source) ||
        byText(a.need.what, b.need.what),
    )
    .map(({ need }) => need);
  const stated = hangingNeeds(catalog, sorted);
  const infers = hasRules(needs);
  // What a module's file would ask for, as far as that is known before it is opened.
  const hangingOn: Closure["hangingOn"] = (name) =>
    infers && KNOWN_REQUESTS.has(name) && catalog.modules.has(name) && !infos.has(name)
      ? [...stated(name), ...knownNeeds(name)]
      : stated(name);
  const graph: Graph = {
    catalog,
    infos,
    hangingOn,
    hasLines: () => true,
    resolve: (need) => resolveNeed(catalog, need),
  };
  return { ...walk(graph, sorted, (name) => dropped.get(name)), dropped, hangingOn };
}

/**
 * Follows every kind of edge from the needs. `dropOf` gives the selector that drops a module. Given the modules of a
 * `finished` walk, it finds only what the needs add to those, and only the first reason for each.
 */
export function walk(
  { catalog, infos, resolve, hangingOn, hasLines }: Graph,
  needs: readonly ExplainedNeed[],
  dropOf: (name: string) => string | undefined,
  finished?: Reached["needed"],
): Reached {
  const { needed, vetoed, unmet }: Reached = { needed: new Map(), vetoed: new Map(), unmet: [] };
  const commandsFollowed = new Set<string>();
  const raised = new Set<ExplainedNeed>();

  const keep = (name: string, reason: Reason, isPinned: boolean): void => {
    if (finished && (finished.has(name) || needed.has(name))) return;
    const drop = isPinned ? undefined : dropOf(name);
    if (drop !== undefined) {
      if (!vetoed.has(name)) vetoed.set(name, { reason, by: { drop } });
    } else if (name !== reason.parent && hasModule(catalog, name)) {
      const reasons = needed.get(name);
      if (!reasons) needed.set(name, [reason]);
      else if (!reasons.some((known) => isSameSource(known, reason))) reasons.push(reason);
    }
  };

  const followCommands = (name: string, reason: (place: Place) => Reason): boolean => {
    const commands = catalog.config.linesFor("install", name);
    if (commands.length === 0) return false;
    if (!commandsFollowed.has(name)) {
      commandsFollowed.add(name);
      for (const { targets, place } of commands) for (const what of targets) request({ what }, reason(place), false);
    }
    return true;
  };

  /** One module by its path outranks a glob or a folder of `--drop`, as it does by its name. */
  const outranksDrop = ({ what }: Need, name: string): boolean => {
    const drop = dropOf(name);
    return (
      drop !== undefined && drop !== what && isPattern(drop) && isPathOf(what, catalog.modules.get(name)?.path ?? "")
    );
  };

  /** False if nothing answers. modprobe applies the blacklist to aliases, but not to those of a softdep. */
  const request = (need: Need, reason: Reason, usesBlacklist: boolean): boolean => {
    const { named, aliased } = resolve(need);
    const asked = { ...reason, request: need.what };
    const ownName = moduleName(need.what);
    named.forEach(
      (name) => void keep(name, name === ownName ? reason : asked, need.pinned || outranksDrop(need, name)),
    );
    for (const name of aliased) {
      const blacklisted = usesBlacklist ? catalog.config.blacklist.get(name) : undefined;
      if (blacklisted === undefined) keep(name, asked, false);
      else if (!vetoed.has(name)) vetoed.set(name, { reason: asked, by: { blacklist: blacklisted } });
    }
    // An install line can stand for a name that is no module.
    const isCommand =
      named.length === 0 && followCommands(normalAlias(need.what), (through) => ({ ...asked, through }));
    return named.length + aliased.length > 0 || isCommand;
  };

  const raise = (need: ExplainedNeed, reason: Reason): void => {
    if (!request(need, reason, true)) unmet.push(need);
  };

  /** What modprobe loads with a module, although that could load without. */
  const followSoftEdges = (parent: string, info: Modinfo | undefined): void => {
    for (const kind of ["softdep", "weakdep"] as const) {
      const reason = { kind, from: parent, parent };
      for (const what of valuesOf(info, kind).flatMap(softdepTargets)) request({ what }, reason, false);
      for (const { targets, place } of catalog.config.linesFor(kind, parent)) {
        for (const what of targets) request({ what }, { ...reason, through: place }, false);
      }
    }
    followCommands(parent, (place) => ({ kind: "install", ...place, parent }));
  };

  for (const need of needs) if (!need.when) raise(need, need.reason);

  // A Map's iterator also visits what is added meanwhile, which makes this breadth first.
  for (const parent of needed.keys()) {
    const own = infos.get(parent) ?? (catalog.modules.has(parent) ? undefined : catalog.builtinInfo.get(parent));
    const hidden = catalog.shadowedInfo.get(parent);
    const info = hidden ? [...(own ?? []), ...hidden] : own;
    const dependency = { kind: "dependency", from: parent, parent };
    if (info) for (const name of declaredDependencies(info)) keep(name, dependency, true);
    catalog.dependencies(parent).forEach((name) => void keep(name, dependency, true));
    // Few modules have either, and a walk may pass thousands.
    if (info || hasLines(parent)) followSoftEdges(parent, info);
    // A need that hangs on several modules arises once, by the first of them.
    hangingOn(parent).forEach((need) => {
      if (!raised.has(need)) raise(need, { ...need.reason, parent });
      raised.add(need);
    });
  }
  return { needed, vetoed, unmet };
}

/** Finds the needs whose `when` matches a module. */
function hangingNeeds(catalog: Catalog, needs: readonly ExplainedNeed[]): Closure["hangingOn"] {
  const [byName, byPattern] = [new Map<string, ExplainedNeed[]>(), new Map<string, ExplainedNeed[]>()];
  for (const need of needs) {
    for (const selector of need.when ?? []) {
      if (isPattern(selector)) remembered(byPattern, selector, () => []).push(need);
      else remembered(byName, moduleName(selector), () => []).push(need);
    }
  }
  const patterns = Array.from(byPattern, ([selector, hanging]) => ({ matches: selectorMatcher(selector), hanging }));
  return (name) => {
    const path = placeOf(catalog, name, catalog.modules.get(name)?.path ?? catalog.builtin.get(name) ?? name);
    let found = byName.get(name) ?? [];
    for (const { matches, hanging } of patterns) if (matches(name, path)) found = found.concat(hanging);
    return found;
  };
}
