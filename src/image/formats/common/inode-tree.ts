import { Refusal } from "../../../support/errors.ts";
import { baseName, decodeName, parentOf } from "../../../support/file-names.ts";
import { LIMITS } from "../../../support/limits.ts";
import { quoted } from "../../../support/text.ts";
import type { Bytes } from "../../bytes/bytes.ts";
import { type Entry, entryType } from "../../tree/storage.ts";

type Stat = Record<"mode" | "size" | "uid" | "gid" | "links", number>;

/** The files of a filesystem whose folders give inodes by number. Only the folders that are asked about are read. */
export abstract class InodeTree<Inode extends Stat> {
  private readonly found = new Map<string, { inode: Inode; entry: Entry }>();
  private readonly folders = new Map<string, Map<string, number>>();

  abstract readonly volume: Bytes;
  /** The root's, if no number is given. */
  protected abstract readInode(number?: number): Inode;
  protected abstract readContent(inode: Inode, length?: number): Buffer;
  protected abstract readFolder(path: string, inode: Inode): Map<string, number>;
  protected abstract damaged(cause: string): Refusal;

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
    const inode = this.inode(path);
    if (!inode) throw new Refusal("unknown-name", `${this.volume.name} has no ${path}`);
    return this.readContent(inode, room?.length);
  }

  private find(path: string): { inode: Inode; entry: Entry } | undefined {
    const known = this.found.get(path);
    if (known) return known;
    const number = path === "/" ? undefined : this.names(parentOf(path))?.get(baseName(path));
    if (number === undefined && path !== "/") return undefined;
    const inode = this.readInode(number);
    const { mode, size, uid, gid, links } = inode;
    const type = entryType(mode);
    if (links === 0 || (type === "link" && size > LIMITS.pathBytes) || (path === "/" && type !== "folder"))
      throw this.damaged(`the inode of ${quoted(path)} is not valid`);
    const target = type === "link" ? decodeName(this.readContent(inode)) : undefined;
    const shared = type === "file" && links > 1 ? { id: number, names: links } : undefined;
    const item = { inode, entry: { type, size, mode: mode & 0o7777, uid, gid, target, inode: shared } };
    this.found.set(path, item);
    return item;
  }

  private names(path: string): Map<string, number> | undefined {
    const known = this.folders.get(path);
    if (known) return known;
    const { inode, entry } = this.find(path) ?? {};
    if (!inode || entry?.type !== "folder") return undefined;
    const names = this.readFolder(path, inode);
    this.folders.set(path, names);
    return names;
  }
}
