import { basename, resolve } from "node:path";
import type { Observation } from "./observation.ts";

/** One that may have come from a file of the host, by the path that the user gave. */
type Given = Observation & { path?: string };

const endsIn = (path: string, tail: string): boolean => `/${path}`.endsWith(`/${tail}`);
const isWhole = ({ doubt, isExcerpt, isBare }: Observation): boolean => !doubt && !isExcerpt && !isBare;
const hasSameData = (a: Observation, b: Observation): boolean => JSON.stringify(a.data) === JSON.stringify(b.data);

/**
 * Names each file by as much of its path as tells it from the others, so that a name is the same in every checkout
 * and from every working folder. A file that an earlier prune knew by more of its path keeps that name.
 */
export function toldApart<Each extends Given>(given: readonly Each[], stored: readonly Observation[]): Each[] {
  // Standard input and /proc/modules have fixed names.
  const pathOf = ({ path, from }: Given): string[] => (path && basename(path) === from ? [resolve(path)] : []);
  const paths = [...new Set(given.flatMap(pathOf))];
  return given.map((each) => {
    const [path] = pathOf(each);
    if (path === undefined) return each;
    const rivals = paths.filter((other) => other !== path && endsIn(other, each.from));
    const tails = tailsOf(path, rivals);
    const earlier = stored.filter(({ kind, from }) => kind === each.kind && endsIn(from, each.from));
    const isKnown = (tail: string): boolean => earlier.some(({ from }) => from === tail);
    const isFree = (tail: string): boolean => !earlier.some(({ from }) => endsIn(from, tail));
    const moved = rivals.length === 0 ? earlier.find((other) => hasSameData(other, each)) : undefined;
    return { ...each, from: tails.findLast(isKnown) ?? moved?.from ?? tails.find(isFree) ?? tails.at(-1) };
  });
}

/** The ends of a path that no rival has, shortest first. None reaches above the folder that holds them all. */
function tailsOf(path: string, rivals: readonly string[]): string[] {
  const parts = path.split("/");
  const parting = parts.findIndex((part, index) => rivals.some((other) => other.split("/")[index] !== part));
  const tails = parts
    .map((_, index) => parts.slice(index).join("/"))
    .slice(1)
    .reverse();
  const inside = parting < 0 ? tails : tails.slice(0, parts.length - parting);
  const own = inside.filter((tail) => !rivals.some((other) => endsIn(other, tail)));
  return own.length > 0 ? own : inside.slice(-1);
}

/**
 * The stored observations, once these have come. One that only got a longer name goes. One whose file now has other
 * content stays, as it may be another machine's, but is outdated.
 */
export function outlived(stored: readonly Observation[], fresh: readonly Observation[]): Observation[] {
  const isNew = ({ kind, from }: Observation): boolean =>
    !stored.some((each) => each.kind === kind && each.from === from);
  return stored.flatMap((old) => {
    const heirs = fresh.filter((each) => each.kind === old.kind && endsIn(each.from, old.from));
    const namesakes = heirs.filter(({ from }) => from === old.from);
    const successors = namesakes.length > 0 ? namesakes : heirs.filter(isNew);
    if (successors.some((each) => hasSameData(each, old))) return [];
    return isWhole(old) && successors.some(isWhole) ? { ...old, isOutdated: true } : old;
  });
}
