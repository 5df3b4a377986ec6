import type { Entry } from "../image/image.ts";
import type { HardLinked } from "../support/results.ts";

interface Going {
  bytes: number;
  inode?: Entry["inode"];
}

/**
 * Of each set of files that go, those whose bytes stay because a hard link to them does. An ostree checkout is all
 * links into its repository.
 */
export function hardLinked(sets: readonly { of: string; files: readonly Going[] }[]): HardLinked[] {
  const going = new Map<unknown, number>();
  for (const { files } of sets)
    for (const { inode } of files) if (inode) going.set(inode.id, (going.get(inode.id) ?? 0) + 1);
  return sets.flatMap(({ of, files }) => {
    const staying = files.filter(({ inode }) => inode && inode.names > (going.get(inode.id) ?? 0));
    const bytes = staying.reduce((sum, each) => sum + each.bytes, 0);
    return staying.length > 0 ? { of, files: staying.length, bytes } : [];
  });
}
