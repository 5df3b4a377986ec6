import type { Catalog } from "../modules/catalog.ts";
import type { Resolution } from "../modules/resolve.ts";
import { type Drivers, diskWays } from "../modules/root-ways.ts";
import { type ExplainedNeed, type Need, resolveNeed } from "../needs/index.ts";
import type { References } from "../selection/active/references.ts";
import type { Observation } from "../selection/observation.ts";
import type { Selection } from "../selection/stored.ts";
import { lazy, remembered } from "../support/remembered.ts";
import type { MachinePlan } from "../support/results.ts";
import { sortedSet } from "../support/text.ts";
import { type Closure, type Graph, walk } from "./closure.ts";
import type { KernelOutcome } from "./kernel.ts";
import { LostModules } from "./lost.ts";
import type { Link } from "./root/chain.ts";
import { MachineEvidence } from "./root/machine-evidence.ts";

/** What is asked of one kernel. */
export interface Asked {
  selection: Selection;
  references: References;
  needs: readonly ExplainedNeed[];
  /** That of all the needs. */
  closure: Closure;
  infos?: Graph["infos"];
}

/** One that must reach its root. Unless the selection has several, it stands for all the evidence. */
export interface Machine {
  /** Set in a fleet. */
  observation?: Observation;
  evidence: MachineEvidence;
  /** What would stay if the other machines were not given. */
  closure: Pick<Closure, "needed" | "vetoed">;
  /** The modules that it is known to have a use for, whether or not the image still has them. */
  uses(): ReadonlySet<string>;
}

export function machinesOf(catalog: Catalog, asked: Asked): Machine[] {
  const { selection, references, needs, closure, infos = new Map() } = asked;
  const all = new MachineEvidence(selection, references, catalog);
  if (all.machines.length < 2) return [{ evidence: all, closure, uses: () => all.loaded }];

  const resolved = new Map<Need, Resolution>();
  const resolve = (need: Need): Resolution => remembered(resolved, need, () => resolveNeed(catalog, need));
  const graph = { catalog, infos, resolve, hangingOn: closure.hangingOn, hasLines: () => true };
  const lost = new LostModules(catalog, selection);
  return all.machines.map((observation) => {
    const others = new Set<Observation | undefined>(all.machines.filter((each) => each !== observation));
    const own = needs.filter((need) => !others.has(need.observation));
    const alone = walk(graph, own, (name) => closure.dropped.get(name));
    const evidence = new MachineEvidence(selection, references, catalog, observation);
    const gone = (need: ExplainedNeed): string[] =>
      need.observation ? Object.values(lost.answering(need, true)).flat() : [];
    // A board, or a list of modaliases, names devices and not their drivers.
    const drivers = (): Set<string> => new Set([...alone.needed.keys(), ...alone.vetoed.keys(), ...own.flatMap(gone)]);
    const uses = lazy(() => (evidence.loaded.size > 0 ? evidence.loaded : drivers()));
    return { observation, evidence, closure: alone, uses };
  });
}

/** In a fleet, a link that hangs on the hardware says whose it is. */
export function named(link: Link, { observation }: Machine): Link {
  if (!observation || !link.ways.flat().some(({ isHardware }) => isHardware)) return link;
  const file = observation.isOutdated ? `an earlier ${observation.from}` : observation.from;
  return { ...link, what: `${link.what} on the machine of ${file}` };
}

/** The links as one machine must have them: in a fleet, another's driver is of no use to it. */
export function ownLinks(links: readonly Link[], machine: Machine, known: Drivers): Link[] {
  if (!machine.observation) return [...links];
  const usedOf = (ways: Link["ways"]): Link["ways"] => machine.evidence.usedWays(ways, known, machine.uses());
  return links
    .flatMap((link) => {
      const ways = usedOf(link.ways);
      if (ways.length > 0) return { ...link, ways };
      // The image has one name for the root's device, which a machine with another kind of disk can't go by.
      const disks = link.kind === "disk" ? usedOf(diskWays()) : [];
      return disks.length > 0 ? [link, { ...link, what: "the root's disk", ways: disks }] : link;
    })
    .map((link) => named(link, machine));
}

/** The modules that stay only for one machine's sake. Nothing unless there are several. */
export function additionsOf({ kept }: KernelOutcome, machines: readonly Machine[]): MachinePlan[] | undefined {
  const files = new Map<string, { name: string; kind: string; needed: Set<string> }>();
  for (const { observation, closure } of machines) {
    if (!observation) continue;
    const { from: name, kind } = observation;
    const { needed } = remembered(files, `${kind} ${name}`, () => ({ name, kind, needed: new Set<string>() }));
    for (const module of closure.needed.keys()) needed.add(module);
  }
  if (files.size < 2) return undefined;
  const users = (name: string): number => [...files.values()].filter(({ needed }) => needed.has(name)).length;
  const single = kept.filter(({ name }) => users(name) === 1);
  return Array.from(files.values(), ({ name, kind, needed }) => {
    const own = single.filter((file) => needed.has(file.name));
    const bytes = own.reduce((sum, file) => sum + file.bytes, 0);
    return { name, kind, adds: sortedSet(own.map((file) => file.name)), bytes };
  });
}
