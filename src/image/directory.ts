import { lstatSync, readdirSync, readFileSync, readlinkSync, realpathSync, type Stats } from "node:fs";
import { decodeName, fsPath, parentOf } from "../support/file-names.ts";
import { commitToDirectory } from "./directory-commit.ts";
import { Image } from "./image.ts";
import type { Changes, Entry, Storage, Traits } from "./storage.ts";

export const DIRECTORY: Traits = { name: "directory", isInPlace: true };

export function directoryImage(root: string): Image {
  return new Image(new DirectoryStorage(realpathSync(root)), root, DIRECTORY);
}

/** A root that is a folder of the host. */
export class DirectoryStorage implements Storage {
  private readonly entries = new Map<string, Entry | undefined>();
  private readonly names = new Map<string, string[]>();
  private readonly prefix: string;

  /** `root` has no links in it. */
  constructor(root: string) {
    this.prefix = root === "/" ? "" : root;
  }

  entry(path: string): Entry | undefined {
    const known = this.entries.get(path);
    if (known || this.entries.has(path)) return known;
    // The host would follow a link among the folders, perhaps out of the image.
    const isReachable = path === "/" || (!path.includes("\0") && this.entry(parentOf(path))?.type === "folder");
    const entry = isReachable ? this.lookUp(fsPath(this.hostFile(path))) : undefined;
    this.entries.set(path, entry);
    return entry;
  }

  children(path: string): string[] {
    let names = this.names.get(path);
    if (!names) {
      const folder = fsPath(this.hostFile(path));
      names = readdirSync(folder);
      if (names.some((name) => name.includes("\ufffd"))) names = readdirSync(folder, "buffer").map(decodeName);
      this.names.set(path, names);
    }
    return names;
  }

  content(path: string): Buffer {
    return readFileSync(fsPath(this.hostFile(path)));
  }

  hostFile(path: string): string {
    return this.prefix + path;
  }

  commit(changes: Changes): Promise<void> {
    return commitToDirectory(this.prefix, changes);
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
