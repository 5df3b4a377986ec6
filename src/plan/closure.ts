import { type Catalog, hasModule } from "../modules/catalog.ts";
import { declaredDependencies, type Modinfo, valuesOf } from "../modules/modinfo.ts";
import { softdepTargets } from "../modules/modprobe-config.ts";
import { moduleName, normalAlias } from "../modules/names.ts";
import { isPathOf, isPattern, resolveSelector, selectorMatcher } from "../modules/resolve.ts";
import { type ExplainedNeed, isSameSource, type Need, type Reason, resolveNeed, sourceText } from "../needs/index.ts";
import { byText } from "../support/text.ts";
import type { Place } from "../syntax/lines.ts";

/** Why a module that something asked for does not stay. */
export interface Veto {
  reason: Reason;
  /** The selector of `--drop`, or the line that blacklists it. */
  by: { drop: string } | { blacklist: Place };
}

export interface Closure {
  /** Every needed module, built-in ones too. The first reason is on a shortest chain from the evidence. */
  needed: Map<string, Reason[]>;
  vetoed: Map<string, Veto>;
  /** Modules that a `drop` matched, each with that selector. Some may be needed all the same. */
  dropped: Map<string, string>;
  /** Needs that arose, and that no module answers. */
  unmet: ExplainedNeed[];
  /** The needs that wait for a module, whether or not it came. */
  conditional: ExplainedNeed[];
}

/**
 * Everything that the needs can load. `infos` adds what modules declare but an index may lack; one that it
 * doesn't cover is taken from the index alone. The order of the needs doesn't matter.
 */
export function computeClosure(
  catalog: Catalog,
  needs: readonly ExplainedNeed[],
  drops: readonly string[] = [],
  infos: ReadonlyMap<string, Modinfo> = new Map(),
): Closure {
  const conditional = needs.filter(({ when }) => when);
  const closure: Closure = { needed: new Map(), vetoed: new Map(), dropped: new Map(), unmet: [], conditional };
  for (const selector of drops.toSorted().reverse()) {
    const { named, aliased } = resolveSelector(catalog, selector);
    // A module's name drops that module, not what an alias line of the same name leads to.
    for (const name of named.length > 0 ? named : aliased) closure.dropped.set(name, selector);
  }
  const commandsFollowed = new Set<string>();

  const keep = (name: string, reason: Reason, isPinned: boolean): void => {
    const drop = closure.dropped.get(name);
    if (drop !== undefined && !isPinned) {
      if (!closure.vetoed.has(name)) closure.vetoed.set(name, { reason, by: { drop } });
    } else if (name !== reason.parent && hasModule(catalog, name)) {
      const reasons = closure.needed.get(name) ?? [];
      if (!reasons.some((known) => isSameSource(known, reason))) reasons.push(reason);
      closure.needed.set(name, reasons);
    }
  };

  const followCommands = (name: string, reason: (place: Place) => Reason): boolean => {
    const commands = catalog.config.linesFor("install", name);
    if (!commandsFollowed.has(name)) {
      commandsFollowed.add(name);
      for (const { targets, place } of commands) for (const what of targets) request({ what }, reason(place), false);
    }
    return commands.length > 0;
  };

  /** One module by its path outranks a glob or a folder of `--drop`, as it does by its name. */
  const outranksDrop = ({ what }: Need, name: string): boolean => {
    const drop = closure.dropped.get(name);
    return (
      drop !== undefined && drop !== what && isPattern(drop) && isPathOf(what, catalog.modules.get(name)?.path ?? "")
    );
  };

  /** False if nothing answers. modprobe applies the blacklist to aliases, but not to those of a softdep. */
  const request = (need: Need, reason: Reason, usesBlacklist: boolean): boolean => {
    const { named, aliased } = resolveNeed(catalog, need);
    const asked = { ...reason, request: need.what };
    for (const name of named)
      keep(name, name === moduleName(need.what) ? reason : asked, need.pinned || outranksDrop(need, name));
    for (const name of aliased) {
      const blacklisted = usesBlacklist ? catalog.config.blacklist.get(name) : undefined;
      if (blacklisted === undefined) keep(name, asked, false);
      else if (!closure.vetoed.has(name)) closure.vetoed.set(name, { reason: asked, by: { blacklist: blacklisted } });
    }
    // An install line can stand for a name that is no module.
    const isCommand =
      named.length === 0 && followCommands(normalAlias(need.what), (through) => ({ ...asked, through }));
    return named.length + aliased.length > 0 || isCommand;
  };

  const raise = (need: ExplainedNeed, reason: Reason): void => {
    if (!request(need, reason, true)) closure.unmet.push(need);
  };

  const sorted = needs
    .map((need) => ({ need, source: sourceText(need.reason) }))
    .sort(
      (a, b) =>
        byText(a.need.reason.kind, b.need.reason.kind) ||
        byText(a.source, b.source) ||
        byText(a.need.what, b.need.what),
    )
    .map(({ need }) => need);
  for (const need of sorted) if (!need.when) raise(need, need.reason);
  const triggers = new Triggers(catalog, sorted);

  // A Map's iterator also visits what is added meanwhile, which makes this breadth first.
  for (const parent of closure.needed.keys()) {
    const own = infos.get(parent) ?? (catalog.modules.has(parent) ? undefined : catalog.builtinInfo.get(parent));
    const hidden = catalog.shadowedInfo.get(parent);
    const info = hidden ? [...(own ?? []), ...hidden] : own;
    const declared = declaredDependencies(info);
    for (const name of [...declared, ...catalog.dependencies(parent)])
      keep(name, { kind: "dependency", from: parent, parent }, true);
    for (const kind of ["softdep", "weakdep"] as const) {
      const reason = { kind, from: parent, parent };
      for (const what of valuesOf(info, kind).flatMap(softdepTargets)) request({ what }, reason, false);
      for (const { targets, place } of catalog.config.linesFor(kind, parent)) {
        for (const what of targets) request({ what }, { ...reason, through: place }, false);
      }
    }
    followCommands(parent, (place) => ({ kind: "install", ...place, parent }));
    for (const need of triggers.firedBy(parent)) raise(need, { ...need.reason, parent });
  }
  return closure;
}

/** The conditional needs, each fired once, by the first needed module that its `when` matches. */
export class Triggers {
  private readonly byName = new Map<string, ExplainedNeed[]>();
  private readonly byPattern = new Map<string, ExplainedNeed[]>();
  private readonly matchers: { matches: ReturnType<typeof selectorMatcher>; needs: ExplainedNeed[] }[];
  private readonly fired = new Set<ExplainedNeed>();

  constructor(
    private readonly catalog: Catalog,
    needs: readonly ExplainedNeed[],
  ) {
    for (const need of needs) {
      for (const selector of need.when ?? []) {
        const [table, key] = isPattern(selector) ? [this.byPattern, selector] : [this.byName, moduleName(selector)];
        const waiting = table.get(key) ?? [];
        waiting.push(need);
        table.set(key, waiting);
      }
    }
    this.matchers = Array.from(this.byPattern, ([selector, waiting]) => ({
      matches: selectorMatcher(selector),
      needs: waiting,
    }));
  }

  waitingFor(name: string): readonly ExplainedNeed[] {
    const path = this.catalog.modules.get(name)?.path ?? this.catalog.builtin.get(name) ?? name;
    let waiting = this.byName.get(name) ?? [];
    for (const { matches, needs } of this.matchers) if (matches(name, path)) waiting = waiting.concat(needs);
    return waiting;
  }

  firedBy(name: string): ExplainedNeed[] {
    const fresh = [...new Set(this.waitingFor(name))].filter((need) => !this.fired.has(need));
    for (const need of fresh) this.fired.add(need);
    return fresh;
  }
}
