import { fnmatch } from "./fnmatch.ts";
import { remembered } from "./remembered.ts";

type Ranked<T> = { rank: number; value: T };

const NONE: readonly never[] = [];

/** Values by patterns for `fnmatch`. Most patterns are plain names, and those cost one look-up together. */
export class GlobIndex<T> {
  private readonly plain = new Map<string, Ranked<T>[]>();
  private readonly globs: (Ranked<T> & { glob: string; start: string })[] = [];

  constructor(pairs: readonly (readonly [pattern: string, value: T])[]) {
    pairs.forEach((pair, rank) => {
      const pattern = pair[0];
      const wild = pattern.search(/[*?[\\]/);
      if (wild >= 0) this.globs.push({ rank, value: pair[1], glob: pattern, start: pattern.slice(0, wild) });
      else remembered(this.plain, pattern, () => []).push({ rank, value: pair[1] });
    });
  }

  /** The values whose patterns match, in the order that they were given. */
  find(name: string): readonly T[] {
    const plain = this.plain.get(name) ?? NONE;
    const wild = this.globs.filter(({ start, glob }) => name.startsWith(start) && fnmatch(glob, name));
    if (plain.length + wild.length === 0) return NONE;
    return [...plain, ...wild].sort((a, b) => a.rank - b.rank).map(({ value }) => value);
  }
}

/** A look-up by names that come from an image, so that `constructor` is none of them. A key may list several. */
export function table<T>(entries: Record<string, T>): (key: string) => T | undefined {
  const byKey = new Map(Object.entries(entries).flatMap(([keys, value]) => keys.split(" ").map((one) => [one, value])));
  return (key) => byKey.get(key);
}
