import { Refusal } from "../../../support/errors.ts";
import { decodeName } from "../../../support/file-names.ts";
import type { Changes, Write } from "../../tree/storage.ts";
import { fullMode } from "../common/modes.ts";
import { SIGNATURE_XATTRS } from "../common/signatures.ts";
import type { Request } from "./e2fsprogs.ts";
import { INLINE_DATA, type Inode } from "./inodes.ts";
import type { ExtTree } from "./tree.ts";

/** The paths whose present entry goes, a folder after what it held. A replaced file is made anew. */
function unlinked(tree: ExtTree, { writes, removals }: Changes): string[] {
  return [...removals, ...writes.filter(({ path }) => tree.entry(path))].map(({ path }) => path);
}

/** The inodes that lose their last name. */
export function freedInodes(tree: ExtTree, changes: Changes): Inode[] {
  const lost = new Map<number, number>();
  return unlinked(tree, changes).flatMap((path) => {
    const inode = tree.inode(path) as Inode;
    lost.set(inode.number, (lost.get(inode.number) ?? 0) + 1);
    return tree.entry(path)?.type === "folder" || lost.get(inode.number) === inode.links ? [inode] : [];
  });
}

/** Removals come first, to make room: the work is on a copy, so no order is unsafe. */
export function requestsFor(tree: ExtTree, changes: Changes): Request[] {
  return [
    ...unlinked(tree, changes).map((path): Request => [tree.entry(path)?.type === "folder" ? "rmdir" : "rm", path]),
    ...changes.writes.flatMap((write) => [creation(write), ...attributes(write, changes.time), ...xattrs(tree, write)]),
  ];
}

function creation({ path, entry, data }: Write): Request {
  if (entry.type === "folder") return ["mkdir", path];
  return entry.target === undefined ? ["write", data, path] : ["symlink", path, entry.target];
}

function attributes({ path, entry }: Write, time: number): Request[] {
  const fields = { mode: fullMode(entry), uid: entry.uid, gid: entry.gid, mtime: `@${time}` };
  return Object.entries(fields).map(([field, value]) => ["set_inode_field", path, field, String(value)]);
}

function xattrs(tree: ExtTree, { path, entry }: Write): Request[] {
  if (tree.entry(path)?.type !== entry.type) return [];
  const kept = tree.inodes
    .xattrs(tree.inode(path) as Inode)
    .filter(({ name }) => name !== INLINE_DATA && !SIGNATURE_XATTRS.includes(name));
  return kept.map(({ name, value }) => {
    if (value) return ["ea_set", "-r", "-f", value, "--", path, decodeName(Buffer.from(name, "latin1"))];
    throw new Refusal(
      "unsupported-image",
      `${path} in ${tree.volume.name} has an xattr too large to copy (${name})`,
      "mount it and prune the folder",
    );
  });
}

/** The paths that are written anew, and whose present inode passes `test`. */
export function replacedWith(tree: ExtTree, { writes }: Changes, test: (inode: Inode) => boolean): string[] {
  return writes.map(({ path }) => path).filter((path) => tree.entry(path) && test(tree.inode(path) as Inode));
}

/** The first path that `tree` doesn't have as `changes` want it. */
export function unmade(tree: ExtTree, { writes, removals }: Changes): string | undefined {
  const isMade = ({ path, entry, data }: Write): boolean => {
    const made = tree.entry(path);
    const isAlike = (["type", "mode", "uid", "gid", "target"] as const).every((key) => made?.[key] === entry[key]);
    return isAlike && (entry.type !== "file" || tree.content(path).equals(data));
  };
  return (removals.find(({ path }) => tree.entry(path)) ?? writes.find((write) => !isMade(write)))?.path;
}
