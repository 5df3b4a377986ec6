import { Refusal } from "../../../support/errors.ts";
import { baseName, decodeName, parentOf } from "../../../support/file-names.ts";
import { LIMITS } from "../../../support/limits.ts";
import { quoted } from "../../../support/text.ts";
import type { Bytes } from "../../bytes/bytes.ts";
import { tooManyEntries } from "../../tree/listing.ts";
import { type Entry, type Extents, entryType } from "../../tree/storage.ts";
import type { Inode } from "./inode.ts";
import { Inodes } from "./inodes.ts";
import { damaged } from "./superblock.ts";

/** A folder's entry is an inode's number, where its name starts in the block, and a type. */
export const ENTRY_BYTES = 12;
const LONGEST_NAME = 255;

/** The files of an erofs by path. Only the folders that are asked about are read. */
export class ErofsTree {
  readonly inodes: Inodes;
  private readonly found = new Map<string, { inode: Inode; entry: Entry }>();
  private readonly folders = new Map<string, Map<string, number>>();
  /** No folder may turn up twice, which bounds the work on a damaged filesystem. */
  private readonly folderPaths = new Map<number, string>();
  private nameCount = 0;

  constructor(volume: Bytes) {
    this.inodes = new Inodes(volume);
  }

  entry(path: string): Entry | undefined {
    return this.find(path)?.entry;
  }

  inode(path: string): Inode | undefined {
    return this.find(path)?.inode;
  }

  children(path: string): string[] {
    return [...(this.names(path)?.keys() ?? [])];
  }

  content(path: string, room?: Buffer): Buffer {
    const { source } = this.extents(path);
    return source.read(0, room?.length ?? source.size);
  }

  extents(path: string): Extents {
    const inode = this.inode(path);
    if (!inode) throw new Refusal("unknown-name", `${this.inodes.volume.name} has no ${path}`);
    return { source: this.inodes.content(inode), ranges: [[0, inode.size]] };
  }

  private find(path: string): { inode: Inode; entry: Entry } | undefined {
    const known = this.found.get(path);
    if (known) return known;
    const { inodes } = this;
    const number = path === "/" ? inodes.superblock.root : this.names(parentOf(path))?.get(baseName(path));
    if (number === undefined) return undefined;
    const inode = inodes.get(number);
    const { mode, size, uid, gid } = inode;
    const type = entryType(mode);
    if ((type === "link" && size > LIMITS.pathBytes) || (path === "/" && type !== "folder"))
      throw damaged(inodes.volume, `the inode of ${quoted(path)} is not valid`);
    const target = type === "link" ? decodeName(inodes.content(inode).whole()) : undefined;
    const shared = type === "file" && inode.links > 1 ? { id: number, names: inode.links } : undefined;
    const item = { inode, entry: { type, size, mode: mode & 0o7777, uid, gid, target, inode: shared } };
    this.found.set(path, item);
    return item;
  }

  private names(path: string): Map<string, number> | undefined {
    const known = this.folders.get(path);
    if (known) return known;
    const { inode, entry } = this.find(path) ?? {};
    if (!inode || entry?.type !== "folder") return undefined;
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
    this.folders.set(path, names);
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
