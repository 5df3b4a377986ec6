import { closeSync, ftruncateSync, openSync } from "node:fs";
import { join } from "node:path";
import { naming, Refusal } from "../../../support/errors.ts";
import { withScratch } from "../../../support/scratch.ts";
import { megabytes, quoted } from "../../../support/text.ts";
import { ToolFailure } from "../../../support/tools.ts";
import { Input } from "../../bytes/bytes.ts";
import { copyRanges, type Range, subtract, zeroRanges } from "../../bytes/copying.ts";
import type { Target } from "../../bytes/output.ts";
import type { Changes, Write } from "../../tree/storage.ts";
import { Volume } from "../common/volume.ts";
import { damaged } from "./layout.ts";
import { FAT_FILE, FatTools } from "./tools.ts";
import { type FatNode, FatTree } from "./tree.ts";

/**
 * Fills the filesystem's place in `target`, which is empty, leaving holes for the free clusters. The work is done on
 * a copy of the partition, since fsck.vfat takes no offset.
 */
export function rewriteFat(tree: FatTree, changes: Changes, target: Target): Promise<void> {
  const { volume } = tree;
  return withScratch(async (folder) => {
    const path = join(folder, FAT_FILE);
    const fd = openSync(path, "wx+");
    let copy: Input | undefined;
    try {
      await naming(path, () => copyOut(tree, fd));
      const tools = new FatTools(folder, changes.time);
      const fault = await tools.problem();
      if (fault) throw damaged(volume, `fsck.vfat says: ${fault}`);
      await change(tree, changes, tools);

      copy = Input.ofFile(volume.name, path);
      const after = new FatTree(new Volume(copy));
      const problem = (await tools.problem()) ?? unmade(after, changes)?.concat(" is not as it was written");
      if (problem) throw failure(volume, problem);
      await zeroRanges(
        fd,
        changes.writes.flatMap((write) => slackOf(after.node(write.path))),
        path,
      );
      await copyRanges(copy, usedRanges(after), target.fd, { shift: volume.start, holes: [] });
    } finally {
      copy?.close();
      closeSync(fd);
    }
  }, "large");
}

const usedRanges = ({ table }: FatTree): Range[] => subtract([[0, table.geometry.bytes]], table.free());

function copyOut(tree: FatTree, fd: number): Promise<void> {
  const { input, start, size } = tree.volume;
  ftruncateSync(fd, size);
  const used = usedRanges(tree).map(([from, to]): Range => [start + from, start + to]);
  return copyRanges(input, used, fd, { shift: -start, holes: used });
}

/** Removals come first, to make room, and a replaced file is made anew. */
async function change(tree: FatTree, { writes, removals }: Changes, tools: FatTools): Promise<void> {
  const going = [...removals, ...writes].flatMap(({ path }) => tree.node(path) ?? []);
  try {
    await tools.removeFiles(going.filter(({ entry }) => entry.type === "file"));
    await tools.removeFolders(going.filter(({ entry }) => entry.type === "folder").map(({ path }) => path));
    for (const { path, entry, data } of writes)
      await (entry.type === "folder"
        ? tools.makeFolder(path)
        : tools.writeFile(path, data, tree.node(path)?.attributes));
  } catch (error) {
    if (!(error instanceof ToolFailure)) throw error;
    if (!/Disk full|No directory slots|No free cluster/i.test(error.complaint))
      throw failure(tree.volume, error.complaint.replace(/\n.*/s, ""));
    const bytes = writes.reduce((sum, { data }) => sum + data.length, 0);
    const lack = /slots/.test(error.complaint) ? "its root folder is full" : `they take ${megabytes(bytes)}`;
    throw new Refusal(
      "no-space",
      `${tree.volume.name} has no room for the new files, such as ${quoted(writes[0]?.path ?? "")}: ${lack}`,
      "remove files from it, or enlarge it",
    );
  }
}

function failure({ name }: Volume, problem: string): Refusal {
  return new Refusal(
    "tool-failed",
    `mtools did not change ${name} correctly (${problem}), so nothing was written`,
    "mount the disk's partitions in their places and prune that folder",
  );
}

/** The first path that `tree` doesn't have as `changes` want it. */
function unmade(tree: FatTree, { writes, removals }: Changes): string | undefined {
  const isMade = ({ path, entry, data }: Write): boolean =>
    tree.entry(path)?.type === entry.type && (entry.type !== "file" || tree.content(path).equals(data));
  return (removals.find(({ path }) => tree.entry(path)) ?? writes.find((write) => !isMade(write)))?.path;
}

/** The rest of a file's last cluster, which may hold the bytes of a file that went. */
function slackOf(node: FatNode | undefined): Range[] {
  const end = node?.ranges.at(-1)?.[1];
  if (node?.entry.type !== "file" || end === undefined) return [];
  const spare = node.ranges.reduce((sum, [from, to]) => sum + to - from, -node.entry.size);
  return [[end - spare, end]];
}
