import { Refusal } from "../../../support/errors.ts";
import { baseName } from "../../../support/file-names.ts";
import { withProgress } from "../../../support/progress.ts";
import { megabytes, quoted } from "../../../support/text.ts";
import { ToolFailure } from "../../../support/tools.ts";
import { HostFile, type OpenFile, unsupported } from "../../bytes/bytes.ts";
import { copyRanges, withCopy, zeroRanges } from "../../bytes/copying.ts";
import { type Range, subtract } from "../../bytes/ranges.ts";
import { type Changes, isEmpty, type RawFile, type Write } from "../../tree/storage.ts";
import { type Edit, type Filesystem, unmade, Volume, type VolumeStorage } from "../common/volume.ts";
import { bootSectorNames, damaged, isFat } from "./layout.ts";
import { FatTools } from "./tools.ts";
import { type FatNode, FatTree } from "./tree.ts";

const LEAST_FAT32_CLUSTERS = 65525;

/** FAT12, FAT16 or FAT32, as a partition of a disk. With no links or modes, it is never the root. */
export const fat: Filesystem = {
  name: "FAT",
  recognises: isFat,
  label: labelOf,
  uuid: (volume) => bootSectorNames(volume).uuid,
  hasEntriesIn: async (volume, folders) => {
    const tree = new FatTree(volume);
    return folders.some((folder) => tree.children(folder).length > 0);
  },
  open: async (volume) => new FatStorage(volume),
};

function labelOf(volume: Volume): string {
  const copy = bootSectorNames(volume).label.replace(/^NO NAME$|\0.*/s, "");
  try {
    return new FatTree(volume).label ?? copy;
  } catch (error) {
    if (error instanceof Refusal) return copy;
    throw error;
  }
}

class FatStorage extends FatTree implements VolumeStorage {
  readonly raw: RawFile;

  constructor(volume: Volume) {
    super(volume);
    this.raw = { partition: volume.partition, filesystem: "vfat" };
  }

  async edits(wanted: Changes): Promise<Edit[]> {
    const { name, start } = this.volume;
    const changes = { ...wanted, writes: wanted.writes.filter((write) => !this.hasAlready(write)) };
    if (isEmpty(changes)) return [];
    const { bits, clusters } = this.table.geometry;
    if (bits === 32 && clusters < LEAST_FAT32_CLUSTERS) {
      throw unsupported(
        `${name} is a FAT32 of only ${clusters} clusters, which mtools would take for FAT16 and damage`,
        "make it again as FAT16 or with smaller clusters, or mount the disk's partitions and prune that folder",
      );
    }
    for (const write of changes.writes) this.refuseUnfit(write);
    const skipped: Range[] = [[start, start + this.table.geometry.bytes]];
    return [{ skipped, apply: (target) => withProgress(`changing ${name}`, () => rewriteFat(this, changes, target)) }];
  }

  /** A new mode alone is no change here. */
  private hasAlready({ path, entry, data }: Write): boolean {
    const stored = this.entry(path);
    return (
      entry.type === "file" && stored?.type === "file" && stored.size === data.length && this.content(path).equals(data)
    );
  }

  private refuseUnfit({ path, entry }: Write): void {
    const isLink = entry.type === "link";
    if (!isLink && !/[\p{Cc}\p{Cs}"*:<>?\\|]|[. ]$/u.test(baseName(path))) return;
    throw unsupported(
      `${this.volume.name} is FAT, which can't hold the ${isLink ? "symbolic link" : "name"} ${quoted(path)}`,
      "put that folder on an ext partition",
    );
  }
}

/**
 * Fills the filesystem's place in `target`, which is empty, leaving holes for the free clusters. The work is done on
 * a copy of the partition, since fsck.vfat takes no offset.
 */
function rewriteFat(tree: FatTree, changes: Changes, target: OpenFile): Promise<void> {
  const { volume } = tree;
  const { input, start, size } = volume;
  const edit = async (file: OpenFile): Promise<void> => {
    const tools = new FatTools(file.path, changes.time);
    const fault = await tools.problem();
    if (fault) throw damaged(volume, `fsck.vfat says: ${fault}`);
    await change(tree, changes, tools);

    const copy = new HostFile(volume.name, file);
    const after = new FatTree(new Volume(copy));
    const problem = (await tools.problem()) ?? unmade(after, changes, ["type"]);
    if (problem) throw failure(volume, problem);
    const slack = changes.writes.flatMap((write) => slackOf(after.node(write.path)));
    await zeroRanges(file, slack);
    await copyRanges(copy, usedRanges(after), target.fd, { shift: start, holes: [] });
  };
  const used = usedRanges(tree).map(([from, to]): Range => [start + from, start + to]);
  return withCopy(input, [start, start + size], edit, used);
}

const usedRanges = ({ table }: FatTree): Range[] => subtract([[0, table.geometry.bytes]], table.free());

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

/** The rest of a file's last cluster, which may hold the bytes of a file that went. */
function slackOf(node: FatNode | undefined): Range[] {
  const end = node?.ranges.at(-1)?.[1];
  if (node?.entry.type !== "file" || end === undefined) return [];
  const spare = node.ranges.reduce((sum, [from, to]) => sum + to - from, -node.entry.size);
  return [[end - spare, end]];
}
