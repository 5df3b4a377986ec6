import { ftruncateSync } from "node:fs";
import { Refusal } from "../../../support/errors.ts";
import { decodeName } from "../../../support/file-names.ts";
import { withProgress } from "../../../support/progress.ts";
import { type OpenFile, unsupported } from "../../bytes/bytes.ts";
import { fillHoles, zeroRanges } from "../../bytes/copying.ts";
import { type Range, subtract } from "../../bytes/ranges.ts";
import { type Changes, entryType, fullMode, type Write } from "../../tree/storage.ts";
import { SIGNATURE_XATTRS } from "../common/signed.ts";
import { unmade, type Volume } from "../common/volume.ts";
import { type E2fsprogs, type Request, withE2fsprogs } from "./e2fsprogs.ts";
import { INLINE_DATA, type Inode } from "./inodes.ts";
import { lastFixedFile, type Margin } from "./shrink.ts";
import { RO_COMPAT, readSuperblock, type Superblock } from "./superblock.ts";
import { ExtTree } from "./tree.ts";

/**
 * Free blocks and the data of the files that go are never copied, which saves most of the time and leaves holes in
 * their place.
 */
export function unneededRanges(tree: ExtTree, changes: Changes, free: readonly Range[]): Range[] {
  const { volume, inodes } = tree;
  const offset = (block: number): number => volume.start + block * inodes.superblock.blockSize;
  const freedData = freedInodes(tree, changes)
    .flatMap((inode) => (entryType(inode.mode) === "file" ? inodes.runs(inode) : []))
    .map(({ physical, count }): Range => [offset(physical), offset(physical + count)]);
  return [...free, ...freedData];
}

/** Changes the filesystem in a copy of the input that lacks the `skipped` ranges, and gives the new superblock. */
export async function rewriteExt(
  tree: ExtTree,
  changes: Changes,
  skipped: readonly Range[],
  target: OpenFile,
  margin?: Margin,
): Promise<Superblock> {
  const { volume, inodes } = tree;
  const { superblock } = inodes;
  const offset = (block: number): number => volume.start + block * superblock.blockSize;

  const copy = (): Volume => volume.within(target);
  const current = (): Superblock => readSuperblock(copy());
  // debugfs neither counts quotas nor frees xattrs that lie outside the inode.
  const needsRepair =
    (superblock.roCompat & RO_COMPAT.quota) !== 0 ||
    freedInodes(tree, changes).some(
      (inode) => inode.xattrBlock !== 0 || inodes.xattrs(inode).some(({ value }) => !value),
    );

  const failure = (problem: string): Refusal =>
    new Refusal(
      "tool-failed",
      `e2fsprogs did not change ${volume.name} correctly (${problem}), so nothing was written`,
      margin === undefined ? "mount it and prune the folder" : "try without --shrink",
    );

  const edit = async (tools: E2fsprogs): Promise<Superblock> => {
    tools.setClock(changes.time, superblock);
    await tools.edit(requestsFor(tree, changes));
    if (needsRepair) await tools.repair();
    if (margin !== undefined) {
      const { shrink } = await import("./resize.ts");
      if (!(await shrink(tools, copy, margin, lastFixedFile(tree)))) throw failure("resize2fs changed what files hold");
      ftruncateSync(target.fd, offset(current().blocks));
    }
    const untouched = needsRepair || margin !== undefined ? [] : skipped;
    const nowFree = await tools.freeRanges(superblock);
    await zeroRanges(target, subtract(nowFree, untouched));
    if (!target.isScratch) {
      // The tools leave zeros unwritten in what they allocate, such as the rest of a cluster or of an inode table.
      const used = subtract([[volume.start, offset(current().blocks)]], nowFree);
      await fillHoles(target, subtract(used, subtract(used, skipped)));
    }

    const problem =
      (await tools.problem()) ?? unmade(new ExtTree(copy()), changes, ["type", "mode", "uid", "gid", "target"]);
    if (problem === undefined) return current();
    throw failure(problem);
  };
  return withProgress(`changing ${volume.name}`, () => withE2fsprogs(copy(), edit));
}

/** The paths whose present entry goes, a folder after what it held. A replaced file is made anew. */
function unlinked(tree: ExtTree, { writes, removals }: Changes): string[] {
  return [...removals, ...writes.filter(({ path }) => tree.entry(path))].map(({ path }) => path);
}

/** The inodes that lose their last name. */
function freedInodes(tree: ExtTree, changes: Changes): Inode[] {
  const lost = new Map<number, number>();
  return unlinked(tree, changes).flatMap((path) => {
    const inode = tree.inode(path) as Inode;
    lost.set(inode.number, (lost.get(inode.number) ?? 0) + 1);
    return tree.entry(path)?.type === "folder" || lost.get(inode.number) === inode.links ? [inode] : [];
  });
}

/** Removals come first, to make room: the work is on a copy, so no order is unsafe. */
function requestsFor(tree: ExtTree, changes: Changes): Request[] {
  return [
    ...unlinked(tree, changes).map((path): Request => [tree.entry(path)?.type === "folder" ? "rmdir" : "rm", path]),
    ...changes.writes.flatMap((write) => [creation(write), ...attributes(write, changes.time), ...xattrs(tree, write)]),
  ];
}

function creation({ path, entry, data }: Write): Request {
  if (entry.type === "folder") return ["mkdir", path];
  return entry.target === undefined ? ["write", data, path] : ["symlink", path, entry.target];
}

function attributes({ path, entry, time }: Write, now: number): Request[] {
  const fields = { mode: fullMode(entry), uid: entry.uid, gid: entry.gid, mtime: `@${time ?? now}` };
  return Object.entries(fields).map(([field, value]) => ["set_inode_field", path, field, String(value)]);
}

function xattrs(tree: ExtTree, { path, entry }: Write): Request[] {
  if (tree.entry(path)?.type !== entry.type) return [];
  const kept = tree.inodes
    .xattrs(tree.inode(path) as Inode)
    .filter(({ name }) => name !== INLINE_DATA && !SIGNATURE_XATTRS.includes(name));
  return kept.map(({ name, value }) => {
    if (value) return ["ea_set", "-r", "-f", value, "--", path, decodeName(Buffer.from(name, "latin1"))];
    throw unsupported(
      `${path} in ${tree.volume.name} has an xattr too large to copy (${name})`,
      "mount it and prune the folder",
    );
  });
}

/** The paths that are written anew, and whose present inode passes `test`. */
export function replacedWith(tree: ExtTree, { writes }: Changes, test: (inode: Inode) => boolean): string[] {
  return writes.map(({ path }) => path).filter((path) => tree.entry(path) && test(tree.inode(path) as Inode));
}
