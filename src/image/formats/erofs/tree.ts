import type { Refusal } from "../../../support/errors.ts";
import { decodeName } from "../../../support/file-names.ts";
import { LIMITS } from "../../../support/limits.ts";
import { quoted } from "../../../support/text.ts";
import type { Bytes } from "../../bytes/bytes.ts";
import { tooManyEntries } from "../../tree/listing.ts";
import type { Extents } from "../../tree/storage.ts";
import { InodeTree } from "../common/inode-tree.ts";
import type { Inode } from "./inode.ts";
import { Inodes } from "./inodes.ts";
import { damaged } from "./superblock.ts";

/** A folder's entry is an inode's number, where its name starts in the block, and a type. */
export const ENTRY_BYTES = 12;
const LONGEST_NAME = 255;

/** The files of an erofs by path. */
export class ErofsTree extends InodeTree<Inode> {
  readonly inodes: Inodes;
  /** No folder may turn up twice, which bounds the work on a damaged filesystem. */
  private readonly folderPaths = new Map<number, string>();
  private nameCount = 0;

  constructor(readonly volume: Bytes) {
    super();
    this.inodes = new Inodes(volume);
  }

  extents(path: string): Extents | undefined {
    const inode = this.inode(path);
    return inode && { source: this.inodes.content(inode), ranges: [[0, inode.size]] };
  }

  protected readInode(number = this.inodes.superblock.root): Inode {
    return this.inodes.get(number);
  }

  protected readContent(inode: Inode, length = inode.size): Buffer {
    return this.inodes.content(inode).read(0, length);
  }

  protected damaged(cause: string): Refusal {
    return damaged(this.volume, cause);
  }

  protected readFolder(path: string, inode: Inode): Map<string, number> {
    const { volume, superblock } = this.inodes;
    if ((this.folderPaths.get(inode.number) ?? path) !== path || path.split("/").length > LIMITS.pathDepth)
      throw damaged(volume, `the folder ${quoted(path)} lies in itself, in two places or too deep`);
    this.folderPaths.set(inode.number, path);
    const names = new Map<string, number>();
    for (const block of this.inodes.content(inode).chunks(0, superblock.blockSize)) {
      if (!addNames(block, names)) throw damaged(volume, `the folder ${quoted(path)} has an entry that is not valid`);
      this.nameCount += block.readUInt16LE(8) / ENTRY_BYTES;
      if (this.nameCount > LIMITS.entries) throw tooManyEntries(volume.name);
    }
    return names;
  }
}

/** A block has its entries, then their names. Each ends where the next starts, and the last at a zero or the end. */
function addNames(block: Buffer, names: Map<string, number>): boolean {
  const entriesEnd = block.length > ENTRY_BYTES ? block.readUInt16LE(8) : 0;
  if (entriesEnd === 0 || entriesEnd % ENTRY_BYTES !== 0 || entriesEnd >= block.length) return false;
  for (let at = 0; at < entriesEnd; at += ENTRY_BYTES) {
    const start = block.readUInt16LE(at + 8);
    const next = at + ENTRY_BYTES < entriesEnd ? block.readUInt16LE(at + ENTRY_BYTES + 8) : block.indexOf(0, start);
    const bytes = block.subarray(start, next < 0 ? block.length : next);
    const name = decodeName(bytes);
    if (name === "" || bytes.length > LONGEST_NAME || /[/\0]/.test(name) || names.has(name)) return false;
    if (name !== "." && name !== "..") names.set(name, Number(block.readBigUInt64LE(at)));
  }
  return true;
}
