import type { Setting } from "./ini.ts";

/** A file of systemd-repart. This is also how selection.json has one. */
export interface PartitionDefinition {
  from: string;
  /** By their keys in lower case. */
  settings: Record<string, string>;
}

/** Those that say what a partition holds and how it is mounted. Sizes, labels and UUIDs ask nothing of the kernel. */
const KEYS = /^(type|format|verity|encrypt|integrity|mountpoint|copy(files|blocks)|make(directories|symlinks))$/;

/** The last value of a key holds, and an empty one takes it back. */
export function partitionDefinition(from: string, all: readonly Setting[]): PartitionDefinition {
  const own = all.filter(({ section, key }) => section === "partition" && KEYS.test(key));
  // Where the blocks come from is a path of the machine that builds the image.
  const values = new Map(own.map(({ key, value }) => [key, key === "copyblocks" && value[0] === "/" ? "file" : value]));
  return { from, settings: Object.fromEntries([...values].filter(([, value]) => value !== "").sort()) };
}
