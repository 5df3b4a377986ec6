import { parentOf } from "../../../support/file-names.ts";
import type { Write } from "../../tree/storage.ts";
import { type MountedTree, RECORDS } from "./mounted-tree.ts";

/**
 * A release that read only one partition of a disk stored its records there: under the mount point of a separate /var,
 * or in the partition for /usr. This gives those files by the paths that they should have, a folder before what it holds.
 */
export function strandedRecords(whole: MountedTree): Write[] {
  const view = whole.view();
  if (view.lstat(RECORDS)) return [];
  const usr = whole.mounts.some(({ point }) => point === "/usr") && view.stat(`/usr${RECORDS}`);
  const [files, from] = usr ? [view, `/usr${RECORDS}`] : [whole.root.files, RECORDS];
  const top = files.stat(from);
  if (top?.type !== "folder") return [];
  const [source, target] = [files.realPath(from), view.realPath(RECORDS)];
  const found = [...files.walk(from)].filter(([, { type }]) => type === "file" || type === "folder");
  const writes = found.map(([path, entry]) => ({
    path: target + path.slice(source.length),
    entry,
    data: files.read(path) ?? Buffer.alloc(0),
  }));
  for (let path = target; !view.lstat(path); path = parentOf(path))
    writes.unshift({ path, entry: top, data: Buffer.alloc(0) });
  return writes;
}
