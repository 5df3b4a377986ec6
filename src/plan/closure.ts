import { type Catalog, hasModule } from "../modules/catalog.ts";
import { declaredDependencies, type Modinfo, valuesOf } from "../modules/modinfo.ts";
import { softdepTargets } from "../modules/modprobe-config.ts";
import { moduleName, normalAlias } from "../modules/names.ts";
import {
  directivesFor,
  isPattern,
  type Resolution,
  resolveFamily,
  resolveRequest,
  resolveSelector,
  selectorMatcher,
} from "../modules/resolve.ts";
import type { Need } from "../needs/need.ts";
import { byText } from "../support/text.ts";
import type { Reason } from "../types.ts";

/** A reason, with the module that it comes from when it is not evidence. */
export interface Cause extends Reason {
  parent?: string;
  /** What was asked for, where that is not the module's name. */
  request?: string;
  /** The line of modprobe.d, or the rule, that ties it to its parent. */
  through?: string;
}

/** Why a module that something asked for does not stay. */
export interface Veto {
  cause: Cause;
  by: string;
}

export interface Closure {
  /** Every needed module, built-in ones too. The first cause is on a shortest chain from the evidence. */
  needed: Map<string, Cause[]>;
  vetoed: Map<string, Veto>;
  /** Modules that a `drop` matched, each with that selector. Some may be needed all the same. */
  dropped: Map<string, string>;
  /** Needs that arose, and that no module answers. */
  unmet: Need[];
}

export function resolveNeed(catalog: Catalog, { what, as }: Pick<Need, "what" | "as">): Resolution {
  if (as === "selector") return resolveSelector(catalog, what);
  return as === "family" ? resolveFamily(catalog, what) : resolveRequest(catalog, what);
}

/**
 * Everything that the needs can load. `infos` adds what modules declare but an index may lack; one that it
 * doesn't cover is taken from the index alone. The order of the needs doesn't matter.
 */
export function computeClosure(
  catalog: Catalog,
  needs: readonly Need[],
  drops: readonly string[] = [],
  infos: ReadonlyMap<string, Modinfo> = new Map(),
): Closure {
  const closure: Closure = { needed: new Map(), vetoed: new Map(), dropped: new Map(), unmet: [] };
  for (const selector of drops.toSorted().reverse()) {
    const { named, aliased } = resolveSelector(catalog, selector);
    // A module's name drops that module, not what an alias line of the same name leads to.
    for (const name of named.length > 0 ? named : aliased) closure.dropped.set(name, selector);
  }
  const commandsFollowed = new Set<string>();

  const keep = (name: string, cause: Cause, isPinned: boolean): void => {
    const drop = closure.dropped.get(name);
    if (drop !== undefined && !isPinned) {
      if (!closure.vetoed.has(name)) closure.vetoed.set(name, { cause, by: `--drop ${drop}` });
    } else if (name !== cause.parent && hasModule(catalog, name)) {
      const causes = closure.needed.get(name) ?? [];
      if (!causes.some(({ kind, from }) => kind === cause.kind && from === cause.from)) causes.push(cause);
      closure.needed.set(name, causes);
    }
  };

  const followCommands = (name: string, cause: (from: string) => Cause): boolean => {
    const commands = directivesFor(catalog, "install", name);
    if (!commandsFollowed.has(name)) {
      commandsFollowed.add(name);
      for (const { targets, from } of commands) for (const what of targets) request({ what }, cause(from), false);
    }
    return commands.length > 0;
  };

  /** False if nothing answers. modprobe applies the blacklist to aliases, but not to those of a softdep. */
  const request = (need: Pick<Need, "what" | "as" | "pinned">, cause: Cause, usesBlacklist: boolean): boolean => {
    const { named, aliased } = resolveNeed(catalog, need);
    const asked = { ...cause, request: need.what };
    for (const name of named) keep(name, name === moduleName(need.what) ? cause : asked, need.pinned ?? false);
    for (const name of aliased) {
      const blacklisted = usesBlacklist ? catalog.config.blacklist.get(name) : undefined;
      if (blacklisted === undefined) keep(name, asked, false);
      else if (!closure.vetoed.has(name))
        closure.vetoed.set(name, { cause: asked, by: `the blacklist at ${blacklisted}` });
    }
    // An install line can stand for a name that is no module.
    const isCommand =
      named.length === 0 && followCommands(normalAlias(need.what), (through) => ({ ...asked, through }));
    return named.length + aliased.length > 0 || isCommand;
  };

  const raise = (need: Need, cause: Cause): void => {
    if (!request(need, cause, true)) closure.unmet.push(need);
  };

  const sorted = needs.toSorted(
    (a, b) => byText(a.reason.kind, b.reason.kind) || byText(a.reason.from, b.reason.from) || byText(a.what, b.what),
  );
  for (const need of sorted) if (!need.when) raise(need, need.reason);
  const triggers = new Triggers(catalog, sorted);

  // A Map's iterator also visits what is added meanwhile, which makes this breadth first.
  for (const parent of closure.needed.keys()) {
    const info = infos.get(parent) ?? (catalog.modules.has(parent) ? undefined : catalog.builtinInfo.get(parent));
    const declared = declaredDependencies(info);
    for (const name of [...declared, ...catalog.dependencies(parent)])
      keep(name, { kind: "dependency", from: parent, parent }, true);
    for (const kind of ["softdep", "weakdep"] as const) {
      const cause = { kind, from: parent, parent };
      for (const what of valuesOf(info, kind).flatMap(softdepTargets)) request({ what }, cause, false);
      for (const { targets, from } of directivesFor(catalog, kind, parent)) {
        for (const what of targets) request({ what }, { ...cause, through: from }, false);
      }
    }
    followCommands(parent, (from) => ({ kind: "install", from, parent }));
    for (const need of triggers.firedBy(parent)) raise(need, { ...need.reason, parent });
  }
  return closure;
}

/** The conditional needs, each fired once, by the first needed module that its `when` matches. */
class Triggers {
  private readonly byName = new Map<string, Need[]>();
  private readonly byPattern = new Map<string, Need[]>();
  private readonly matchers: [matches: ReturnType<typeof selectorMatcher>, needs: Need[]][];
  private readonly fired = new Set<Need>();

  constructor(
    private readonly catalog: Catalog,
    needs: readonly Need[],
  ) {
    for (const need of needs) {
      for (const selector of need.when ?? []) {
        const [table, key] = isPattern(selector) ? [this.byPattern, selector] : [this.byName, moduleName(selector)];
        const waiting = table.get(key) ?? [];
        waiting.push(need);
        table.set(key, waiting);
      }
    }
    this.matchers = Array.from(this.byPattern, ([selector, waiting]) => [selectorMatcher(selector), waiting]);
  }

  firedBy(name: string): Need[] {
    const path = this.catalog.modules.get(name)?.path ?? this.catalog.builtin.get(name) ?? name;
    const matched = this.matchers.flatMap(([matches, needs]) => (matches(name, path) ? needs : []));
    const fresh = [...new Set([...(this.byName.get(name) ?? []), ...matched])].filter((need) => !this.fired.has(need));
    for (const need of fresh) this.fired.add(need);
    return fresh;
  }
}
