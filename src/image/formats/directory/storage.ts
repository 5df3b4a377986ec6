import {
  closeSync,
  lstatSync,
  openSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  realpathSync,
  type Stats,
} from "node:fs";
import { decodeName, fsPath, parentOf } from "../../../support/file-names.ts";
import type { Warn } from "../../../support/warnings.ts";
import { readAt } from "../../bytes/bytes.ts";
import type { Workspace } from "../../bytes/workspace.ts";
import { Image } from "../../tree/image.ts";
import type { Changes, Entry, Storage, Traits } from "../../tree/storage.ts";
import { commitToDirectory, mayWrite } from "./commit.ts";
import { type Listings, listTree } from "./listing.ts";

export const DIRECTORY: Traits = { name: "directory", isInPlace: true };

export function directoryImage(root: string, warn: Warn = () => {}, workspace?: Workspace, isDryRun = false): Image {
  return new Image(new DirectoryStorage(realpathSync(root), warn, isDryRun), root, DIRECTORY, { workspace });
}

/** A root that is a folder of the host. */
class DirectoryStorage implements Storage {
  private readonly entries = new Map<string, Entry | undefined>();
  private readonly names = new Map<string, string[]>();
  private readonly listings: Listings = new Map();
  private readonly prefix: string;

  /** `root` has no links in it. */
  constructor(
    root: string,
    private readonly warn: Warn,
    private readonly isDryRun: boolean,
  ) {
    this.prefix = root === "/" ? "" : root;
  }

  entry(path: string): Entry | undefined {
    const known = this.entries.get(path);
    if (known || this.entries.has(path)) return known;
    const folder = parentOf(path);
    const listing = this.listings.get(folder);
    if (listing && path !== "/") return listing.get(path.slice(folder === "/" ? 1 : folder.length + 1));
    // The host would follow a link among the folders, perhaps out of the image.
    const isReachable = path === "/" || (!path.includes("\0") && this.entry(folder)?.type === "folder");
    const entry = isReachable ? this.lookUp(fsPath(this.hostFile(path))) : undefined;
    this.entries.set(path, entry);
    return entry;
  }

  children(path: string): string[] {
    const listing = this.listings.get(path);
    if (listing) return [...listing.keys()];
    let names = this.names.get(path);
    if (!names) {
      const folder = fsPath(this.hostFile(path));
      names = readdirSync(folder);
      if (names.some((name) => name.includes("\ufffd"))) names = readdirSync(folder, "buffer").map(decodeName);
      this.names.set(path, names);
    }
    return names;
  }

  subfolders(path: string): ReadonlySet<string> | undefined {
    const entries = readdirSync(fsPath(this.hostFile(path)), { withFileTypes: true });
    if (entries.some(({ name }) => name.includes("\ufffd"))) return undefined;
    this.names.set(
      path,
      entries.map(({ name }) => name),
    );
    return new Set(entries.flatMap((entry) => (entry.isDirectory() ? entry.name : [])));
  }

  entriesIn(path: string): ReadonlyMap<string, Entry> | undefined {
    return this.listings.get(path);
  }

  async preload(path: string, skipped: readonly string[]): Promise<void> {
    if (this.listings.has(path) || this.entry(path)?.type !== "folder") return;
    for (const [folder, listing] of await listTree(this.prefix, path, skipped)) this.listings.set(folder, listing);
  }

  content(path: string, room?: Buffer): Buffer {
    const file = fsPath(this.hostFile(path));
    if (!room) return readFileSync(file);
    const fd = openSync(file, "r");
    try {
      const filled = readAt(fd, room, 0);
      return filled < room.length ? room.subarray(0, filled) : room;
    } finally {
      closeSync(fd);
    }
  }

  hostFile(path: string): string {
    return this.prefix + path;
  }

  async commit(changes: Changes): Promise<void> {
    const { inheritorsOf, rehearseInheriting } = await import("./inheritance.ts");
    const replaced = changes.writes
      .filter(({ path, entry }) => entry.type === "file" && this.entry(path)?.type === "file")
      .map(({ path }) => path);
    const inheritors = await inheritorsOf(this.prefix, replaced, this.warn, this.isDryRun);
    if (!this.isDryRun) return commitToDirectory(this.prefix, changes, inheritors);
    // Anyone may try a prune that will then be run with sudo, and this user's rights say nothing of that.
    if (mayWrite(this.prefix, changes)) await rehearseInheriting(inheritors);
  }

  private lookUp(hostPath: string | Buffer): Entry | undefined {
    let stats: Stats | undefined;
    try {
      stats = lstatSync(hostPath, { throwIfNoEntry: false });
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "ENAMETOOLONG") throw error;
    }
    if (!stats) return undefined;
    const type = stats.isFile() ? "file" : stats.isDirectory() ? "folder" : stats.isSymbolicLink() ? "link" : "other";
    const target = type === "link" ? decodeName(readlinkSync(hostPath, "buffer")) : undefined;
    const inode = type === "file" && stats.nlink > 1 ? { id: stats.ino, names: stats.nlink } : undefined;
    return { type, size: stats.size, mode: stats.mode & 0o7777, uid: stats.uid, gid: stats.gid, target, inode };
  }
}
