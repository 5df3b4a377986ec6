import type { Refusal } from "../../../support/errors.ts";
import { decodeName } from "../../../support/file-names.ts";
import { LIMITS } from "../../../support/limits.ts";
import { quoted } from "../../../support/text.ts";
import { unsupported } from "../../bytes/bytes.ts";
import type { Range } from "../../bytes/ranges.ts";
import { tooManyEntries } from "../../tree/listing.ts";
import type { Extents } from "../../tree/storage.ts";
import { InodeTree } from "../common/inode-tree.ts";
import type { Volume } from "../common/volume.ts";
import { FLAG, type Inode, Inodes } from "./inodes.ts";
import { damaged } from "./superblock.ts";

const ROOT_INODE = 2;

/** The files of an ext filesystem by path. */
export class ExtTree extends InodeTree<Inode> {
  readonly inodes: Inodes;
  /** No folder and no block of one may turn up twice, which bounds the work on a damaged filesystem. */
  private readonly folderInodes = new Set<number>();
  private readonly folderBlocks = new Set<number>();
  private nameCount = 0;

  constructor(readonly volume: Volume) {
    super();
    this.inodes = new Inodes(volume);
  }

  extents(path: string): Extents | undefined {
    const inode = this.inode(path);
    const runs = inode ? this.inodes.runs(inode) : [];
    const { blockSize } = this.inodes.superblock;
    const blocks = runs.reduce((end, { logical, count }) => (logical === end ? end + count : Number.NaN), 0);
    if (!inode || !(blocks * blockSize >= inode.size)) return undefined;
    const ranges = runs.map(({ physical, count }): Range => [physical * blockSize, (physical + count) * blockSize]);
    return { source: this.volume, ranges };
  }

  protected readInode(number = ROOT_INODE): Inode {
    return this.inodes.get(number);
  }

  protected readContent(inode: Inode): Buffer {
    return this.inodes.content(inode);
  }

  protected damaged(cause: string): Refusal {
    return damaged(this.volume, cause);
  }

  protected readFolder(path: string, inode: Inode): Map<string, number> {
    if (inode.flags & FLAG.encrypted) {
      throw unsupported(
        `${path} in ${this.volume.name} is encrypted`,
        "mount and unlock it, and prune the mounted folder",
      );
    }
    const names = new Map<string, number>();
    for (const area of this.entryAreas(path, inode)) this.addNames(path, area, names);
    this.nameCount += names.size;
    if (this.nameCount > LIMITS.entries) throw tooManyEntries(this.volume.name, "mount");
    return names;
  }

  private *entryAreas(path: string, inode: Inode): Generator<Buffer> {
    const claim = (seen: Set<number>, number: number): void => {
      if (seen.has(number)) throw damaged(this.volume, `the folder ${quoted(path)} overlaps another`);
      seen.add(number);
    };
    claim(this.folderInodes, inode.number);
    if (this.inodes.isInline(inode)) {
      const [first, rest] = this.inodes.inlineParts(inode);
      // The parent's inode number comes first.
      yield* [first.subarray(4), rest];
    }
    for (const { physical, count } of this.inodes.runs(inode)) {
      for (let block = physical; block < physical + count; block++) {
        claim(this.folderBlocks, block);
        yield this.inodes.block(block);
      }
    }
  }

  /** A hashed folder's index and a block's checksum pose as unused entries, so one loop reads every layout. */
  private addNames(path: string, area: Buffer, names: Map<string, number>): void {
    for (let at = 0; at + 8 <= area.length; ) {
      const [number, stated, nameEnd] = [
        area.readUInt32LE(at),
        area.readUInt16LE(at + 4),
        at + 8 + area.readUInt8(at + 6),
      ];
      const end = at + (area.length === 65536 && (stated === 0 || stated === 65535) ? 65536 : stated);
      const name = number === 0 ? "." : decodeName(area.subarray(at + 8, nameEnd));
      if (end < nameEnd || end > area.length || name === "" || name.includes("/") || name.includes("\0")) {
        throw damaged(this.volume, `the folder ${quoted(path)} has an entry that is not valid`);
      }
      if (name !== "." && name !== "..") names.set(name, number);
      at = end;
    }
  }
}
