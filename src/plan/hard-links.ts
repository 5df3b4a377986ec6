import type { Image } from "../image/image.ts";
import type { HardLinked } from "../support/results.ts";

/**
 * Of each set of files that go, those whose bytes stay because a hard link to them does. An ostree checkout is all
 * links into its repository.
 */
export function hardLinked(image: Image, removed: ReadonlyMap<string, readonly string[]>): HardLinked[] {
  const entries = Array.from(removed, ([of, paths]) => ({
    of,
    linked: paths.map((path) => image.lstat(path)).flatMap((entry) => (entry?.inode ? entry : [])),
  }));
  const going = new Map<unknown, number>();
  for (const { inode } of entries.flatMap(({ linked }) => linked))
    going.set(inode?.id, (going.get(inode?.id) ?? 0) + 1);
  return entries.flatMap(({ of, linked }) => {
    const staying = linked.filter(({ inode }) => (inode?.names ?? 0) > (going.get(inode?.id) ?? 0));
    return staying.length > 0
      ? { of, files: staying.length, bytes: staying.reduce((sum, { size }) => sum + size, 0) }
      : [];
  });
}
