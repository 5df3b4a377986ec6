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
import { someOf, sortedSet } from "../../../support/text.ts";
import type { Warn } from "../../../support/warnings.ts";
import { readAt } from "../../bytes/bytes.ts";
import type { Workspace } from "../../bytes/workspace.ts";
import { Image } from "../../tree/image.ts";
import type { Changes, Entry, Storage, Traits } from "../../tree/storage.ts";
import { SIGNATURE_XATTRS, warnUnsigned } from "../common/signed.ts";
import { commitToDirectory } from "./commit.ts";
import { type Listings, listTree } from "./listing.ts";

export const DIRECTORY: Traits = { name: "directory", isInPlace: true };

export function directoryImage(root: string, warn: Warn = () => {}, workspace?: Workspace): Image {
  return new Image(new DirectoryStorage(realpathSync(root), warn), root, DIRECTORY, { workspace });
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
    const { xattrNames, copyXattrs } = await import("./xattrs.ts");
    const replaced = changes.writes
      .filter(({ path, entry }) => entry.type === "file" && this.entry(path)?.type === "file")
      .map(({ path }) => path);
    const xattrs = await xattrNames(replaced.map((path) => this.hostFile(path)));
    const namesOf = (path: string): string[] => xattrs.get(this.hostFile(path)) ?? [];
    const name = this.prefix || "/";
    const signed = replaced.filter((path) => namesOf(path).some((xattr) => SIGNATURE_XATTRS.includes(xattr)));
    warnUnsigned(this.warn, name, signed);

    const labelled = replaced.filter((path) => namesOf(path).length > 0);
    const lost = new Map<string, string[]>();
    const inherit = async (path: string, staged: string): Promise<void> => {
      lost.set(path, await copyXattrs(this.hostFile(path), staged, namesOf(path)));
      // Under --strict a warning stops the commit, so it comes while nothing is in place yet.
      const losers = lost.size < labelled.length ? [] : labelled.filter((each) => lost.get(each)?.length);
      if (losers.length === 0) return;
      this.warn(
        "xattrs-lost",
        `${name}: ${someOf(sortedSet([...lost.values()].flat()))} could not be set on the rewritten ` +
          `${someOf(losers, 3)}; set that again as root, for a label with setfiles`,
      );
    };
    await commitToDirectory(this.prefix, changes, new Map(labelled.map((path) => [path, inherit.bind(null, path)])));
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
    return { type, size: stats.size, mode: stats.mode & 0o7777, uid: stats.uid, gid: stats.gid, target };
  }
}
