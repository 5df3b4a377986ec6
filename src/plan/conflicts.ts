import { isBuiltIn } from "../modules/catalog.ts";
import { moduleName, normalAlias } from "../modules/names.ts";
import { isPattern } from "../modules/resolve.ts";
import { type Context, type ExplainedNeed, type Reason, resolveNeed, sourceText } from "../needs/index.ts";
import type { Selection } from "../selection/stored.ts";
import { remembered } from "../support/remembered.ts";
import { someOf, sortedSet } from "../support/text.ts";
import { placeText } from "../syntax/lines.ts";
import { bootsWithSystemd, hasInit } from "../system/init.ts";
import { readStops, type Stop, type Stops } from "../system/stops.ts";
import { type Closure, computeClosure } from "./closure.ts";
import { LostModules } from "./lost.ts";
import { type Asked, machinesOf, ownLinks } from "./machines.ts";
import { rootChains } from "./root/chain.ts";
import { driversAmong, isReached, judgedLinks, nearestMissing } from "./root/drivers.ts";

/** A line of the image's own that keeps out what the device needs. */
export interface Conflict {
  subject: string;
  /** False where only a script asks, which may never come to that line. */
  isSure: boolean;
  message: string;
  fix: string;
}

interface Failure {
  stop: Stop;
  asker: string;
  isSure: boolean;
}

/** These tell what a machine had or could use, and stopping one of those is what such a line is for. */
const OFFERS = /^(lsmod|profile|dtb|preset|formerly-built-in|repack|restore)$/;
/** These keep a file, and load nothing. */
const KEEPS = /^(keep|static|reference|claim)$/;

export function findConflicts(context: Context, asked: Asked): Conflict[] {
  const { system, catalog } = context;
  const { selection, needs, closure } = asked;
  const stops = readStops(system, catalog);
  const exact = needs.filter(
    ({ optional, isExact, as, what, reason }) =>
      (!optional || isExact) && as !== "family" && !isPattern(what) && !OFFERS.test(reason.kind),
  );
  const isNamed = (name: string): boolean => (stops.blacklisting(name) ?? stops.refusing(name)) !== undefined;
  const isAnyInvolved =
    [...closure.needed.keys(), ...closure.vetoed.keys()].some(isNamed) ||
    closure.unmet.some((need) => exact.includes(need)) ||
    exact.some(({ what }) => stops.diverting(normalAlias(what)));
  if (!isAnyInvolved) return [];

  const judge = new StopJudge(context, selection, stops, closure);
  const sure = computeClosure(
    catalog,
    exact.filter(({ optional }) => !optional),
    selection.drop,
  );
  const hanging = [...sure.needed.keys()].flatMap(sure.hangingOn).filter(({ optional }) => !optional);
  const failures = [...exact.filter(({ when }) => !when), ...hanging].flatMap((need): Failure[] => {
    const { what, reason, optional } = need;
    const stop = judge.ofNeed(need);
    // The warning `dropped-need` tells of a kept alias.
    if (!stop || (reason.kind === "keep" && stop === stops.blacklisting(stop.name))) return [];
    // A package's list of modules, or its script, is the very thing that its user overrules.
    const mustBeOwn = optional || reason.kind === "modules-load";
    if (mustBeOwn && !system.added().files.some(({ path }) => path === reason.from)) return [];
    const request = moduleName(what) === stop.name ? "" : `, ${what}`;
    return [{ stop, asker: `${sourceText(reason)} (${reason.kind}${request})`, isSure: !optional }];
  });

  const byStop = new Map<Stop, Failure[]>();
  for (const failure of [...failures, ...rootFailures(context, asked, judge)])
    remembered(byStop, failure.stop, () => []).push(failure);
  return Array.from(byStop, ([{ name, how, place }, all]) => {
    const isSure = all.some((failure) => failure.isSure);
    const askers = someOf(sortedSet(all.map(({ asker }) => asker)), 3);
    return {
      subject: name,
      isSure,
      message: `${how} at ${placeText(place)} stops ${name}, so this ${isSure ? "will" : "may"} fail: ${askers}`,
      fix: "take that out, or else what asks for it",
    };
  });
}

function rootFailures(context: Context, asked: Asked, judge: StopJudge): Failure[] {
  const { system, catalog } = context;
  const kept = [...asked.closure.needed.keys()];
  const usable = kept.filter((name) => !judge.ofModule(name, true));
  if (usable.length === kept.length || !hasInit(system)) return [];
  const [all, left] = [driversAmong(catalog, kept), driversAmong(catalog, usable)];
  const unreached = machinesOf(catalog, asked).flatMap((machine) => {
    const { evidence } = machine;
    const broken = rootChains(context, [], evidence.loaded).map((chain) =>
      ownLinks(judgedLinks(chain, all, evidence), machine, all).filter((link) => !isReached(link, left)),
    );
    return broken.every((links) => links.length > 0) ? broken.flat() : [];
  });
  return unreached.flatMap((link) =>
    nearestMissing(link, left, all)
      .flatMap((name) => judge.ofModule(name, true) ?? [])
      .map((stop) => ({ stop, asker: `reaching ${link.what}`, isSure: true })),
  );
}

/** Which line, if any, keeps something from loading. */
class StopJudge {
  private readonly lost: LostModules;

  constructor(
    private readonly context: Context,
    selection: Selection,
    private readonly stops: Stops,
    private readonly closure: Closure,
  ) {
    this.lost = new LostModules(context.catalog, selection);
  }

  /** One module that still answers is enough. */
  ofNeed(need: ExplainedNeed): Stop | undefined {
    const { catalog } = this.context;
    const found = resolveNeed(catalog, need);
    const isAnswered = found.named.length + found.aliased.length > 0;
    const { named, aliased } = isAnswered ? found : this.lost.answering(need, false);
    const isDropped = (name: string): boolean =>
      isAnswered ? this.closure.dropped.has(name) : this.lost.isDropped(name);
    if ([...named, ...aliased].some((name) => isDropped(name) || isBuiltIn(catalog, name))) return undefined;
    const each = [
      ...named.map((name) => this.ofModule(name, this.isSystemds(need.reason))),
      ...aliased.map((name) => this.ofModule(name, true)),
    ];
    return this.stops.diverting(normalAlias(need.what)) ?? (each.includes(undefined) ? undefined : each[0]);
  }

  ofModule(name: string, usesBlacklist: boolean): Stop | undefined {
    const { catalog } = this.context;
    if (isBuiltIn(catalog, name)) return undefined;
    const blacklisted = usesBlacklist ? this.stops.blacklisting(name) : undefined;
    if (blacklisted && !this.isLoadedByName(name)) return blacklisted;
    return [name, ...catalog.dependencies(name)].map(this.stops.refusing).find((stop) => stop !== undefined);
  }

  /** A script or a module that depends on it gets past the blacklist. */
  private isLoadedByName(name: string): boolean {
    return (this.closure.needed.get(name) ?? []).some(
      (reason) =>
        !reason.request &&
        !this.isSystemds(reason) &&
        ![OFFERS, KEEPS, /^root/].some((kinds) => kinds.test(reason.kind)),
    );
  }

  /** systemd honours the blacklist for its lists of modules, where modprobe does so only for an alias. */
  private isSystemds({ kind, from }: Reason): boolean {
    const isList = kind === "modules-load" && /^\/etc\/modules$|\/modules-load\.d\//.test(from);
    return isList && bootsWithSystemd(this.context.system);
  }
}
