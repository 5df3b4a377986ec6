import type { Catalog } from "../../modules/catalog.ts";
import { placeOf } from "../../modules/places.ts";
import { type Drivers, diskWays, leadsThere, membersOf, type Way } from "../../modules/root-ways.ts";
import type { Chain, Link } from "./chain.ts";
import type { MachineEvidence } from "./machine-evidence.ts";

/** The built-in code of a kernel, and the modules of these names. */
export function driversAmong(catalog: Catalog, names: Iterable<string>): Map<string, string> {
  const drivers = new Map(catalog.builtin);
  for (const name of names) {
    const path = catalog.modules.get(name)?.path;
    drivers.set(name, path ? placeOf(catalog, name, path) : (catalog.shipped.get(name) ?? drivers.get(name) ?? ""));
  }
  return drivers;
}

/** All that the kernel was built with, pruned since or not. */
export function driversEver(catalog: Catalog): Drivers {
  return driversAmong(catalog, [...catalog.shipped.keys(), ...catalog.modules.keys()]);
}

/**
 * The links with only the ways that count for this kernel and this machine. A link that the kernel never had a way for
 * is left out: nothing that was pruned is to blame, and its drivers may be built in without being listed.
 */
export function judgedLinks(chain: Chain, ever: Drivers, evidence: MachineEvidence): Link[] {
  return chain.flatMap((link) => {
    const possible = (ways: readonly Way[]): Way[] => ways.filter((way) => leadsThere(way, ever));
    const own = possible(link.ways);
    // A device that this kernel could never drive is a name left from another machine.
    const isMisnamed = own.length === 0 && link.kind === "disk";
    const ways = isMisnamed ? possible(diskWays()) : own;
    const what = isMisnamed ? "the root's disk" : link.what;
    const used = evidence.usedWays(ways, ever);
    return ways.length > 0 ? [{ ...link, what, ways: used.length > 0 ? used : ways }] : [];
  });
}

export function isReached({ ways }: Link, drivers: Drivers): boolean {
  return ways.some((way) => leadsThere(way, drivers));
}

/** Whether most of the drivers that a link's fall-back is chosen from are gone, and not by `--drop`. */
export function lacksFallback(
  link: Link,
  drivers: Drivers,
  ever: Drivers,
  lost: { isDropped(name: string): boolean },
): boolean {
  if (link.kind !== "disk" && link.kind !== "network") return false;
  const parts = (link.kind === "disk" ? diskWays() : link.ways).flat();
  const wanted = [...new Set(parts.flatMap((part) => membersOf(part, ever)))].filter((name) => !lost.isDropped(name));
  return wanted.filter((name) => drivers.has(name)).length * 2 < wanted.length;
}

/** The modules of `ever` that would complete the way that `drivers` come nearest to, one for each part that it lacks. */
export function nearestMissing({ ways }: Link, drivers: Drivers, ever: Drivers): string[] {
  const lacks = (way: Way): Way => way.filter((part) => membersOf(part, drivers).length === 0);
  const held = (way: Way): number => way.length - lacks(way).length;
  const [nearest = []] = ways.toSorted((a, b) => held(b) - held(a));
  return lacks(nearest).flatMap((part) => {
    const members = membersOf(part, ever);
    return part.usual.find((name) => members.includes(name)) ?? members[0] ?? [];
  });
}
