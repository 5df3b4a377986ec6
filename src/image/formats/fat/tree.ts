import { Refusal } from "../../../support/errors.ts";
import { baseName, childOf, parentOf } from "../../../support/file-names.ts";
import { LIMITS } from "../../../support/limits.ts";
import { quoted } from "../../../support/text.ts";
import type { Range } from "../../bytes/ranges.ts";
import { tooManyEntries } from "../../tree/listing.ts";
import type { Entry, Extents } from "../../tree/storage.ts";
import type { Volume } from "../common/volume.ts";
import { ATTRIBUTE, parseFolder } from "./folder.ts";
import { ClusterTable, damaged, ENTRY_BYTES } from "./layout.ts";

const MOST_FOLDER_BYTES = 65536 * ENTRY_BYTES;

export interface FatNode {
  /** As it is stored, whatever case it was asked for in. */
  path: string;
  entry: Entry;
  attributes: number;
  /** Its clusters, as ranges of the volume. */
  ranges: Range[];
  names: string[];
}

const lengthOf = (ranges: readonly Range[]): number => ranges.reduce((sum, [start, end]) => sum + end - start, 0);

/** FAT has no owners or modes; these are what Linux shows by default. */
const entryOf = (type: Entry["type"], size: number): Entry => ({ type, size, mode: 0o755, uid: 0, gid: 0 });

/** The files of a FAT filesystem by path, in either case. All folders are read at once, so damage shows at the start. */
export class FatTree {
  readonly table: ClusterTable;
  /** The one in the root folder, which blkid prefers to the boot sector's. */
  label?: string;
  private readonly nodes = new Map<string, FatNode>();
  private claimedBytes = 0;

  constructor(readonly volume: Volume) {
    this.table = new ClusterTable(volume);
    const { bits, rootAt, dataAt, rootCluster } = this.table.geometry;
    const ranges: Range[] = bits === 32 ? this.claim("/", rootCluster) : [[rootAt, dataAt]];
    this.nodes.set("/", { path: "/", entry: entryOf("folder", 0), attributes: ATTRIBUTE.folder, ranges, names: [] });
    // The loop also meets the nodes that it adds.
    for (const node of this.nodes.values()) if (node.entry.type === "folder") this.readFolder(node);
  }

  node(path: string): FatNode | undefined {
    return this.nodes.get(path.toLowerCase());
  }

  entry(path: string): Entry | undefined {
    return this.node(path)?.entry;
  }

  spelled(path: string): string {
    return this.node(path)?.path ?? childOf(this.spelled(parentOf(path)), baseName(path));
  }

  children(path: string): string[] {
    return this.node(path)?.names ?? [];
  }

  content(path: string): Buffer {
    const node = this.node(path);
    if (!node) throw new Refusal("unknown-name", `${this.volume.name} has no ${path}`);
    return this.volume.part(path, node.ranges, node.entry.size).whole();
  }

  extents(path: string): Extents | undefined {
    const node = this.node(path);
    return node && { source: this.volume, ranges: node.ranges };
  }

  private readFolder(folder: FatNode): void {
    if (lengthOf(folder.ranges) > MOST_FOLDER_BYTES || folder.path.length > LIMITS.pathBytes)
      throw damaged(this.volume, `the folder ${quoted(folder.path)} has no end`);
    const bytes = this.volume.part(folder.path, folder.ranges, lengthOf(folder.ranges)).whole();
    for (const { name, attributes, cluster, size } of parseFolder(bytes, this.table.geometry.bits === 32)) {
      if (attributes & ATTRIBUTE.label) {
        if (folder.path === "/") this.label ??= name;
        continue;
      }
      if (name === "" || name.includes("/") || name.includes("\0"))
        throw damaged(this.volume, `the folder ${quoted(folder.path)} has an entry that is not valid`);
      const path = childOf(folder.path, name);
      // Of two names that differ only in case, a look-up finds the first.
      if (this.node(path)) continue;
      if (this.nodes.size >= LIMITS.entries) throw tooManyEntries(this.volume.name);
      const entry = attributes & ATTRIBUTE.folder ? entryOf("folder", 0) : entryOf("file", size);
      const ranges = entry.type === "file" && cluster === 0 ? [] : this.claim(path, cluster);
      if (lengthOf(ranges) < entry.size) throw damaged(this.volume, `${quoted(path)} is cut short`);
      this.nodes.set(path.toLowerCase(), { path, entry, attributes, ranges, names: [] });
      folder.names.push(name);
    }
  }

  /** Together the files can't be larger than the volume, which bounds the work on a damaged one. */
  private claim(path: string, cluster: number): Range[] {
    const ranges = this.table.chain(cluster);
    this.claimedBytes += lengthOf(ranges ?? []);
    if (ranges && this.claimedBytes <= this.volume.size) return ranges;
    throw damaged(this.volume, `the clusters of ${quoted(path)} are not valid`);
  }
}
