import { naming, Refusal } from "../../support/errors.ts";
import { childOf, parentOf } from "../../support/file-names.ts";
import { LIMITS, tooLarge } from "../../support/limits.ts";
import { decodeText } from "../../support/text.ts";
import { changeTime } from "../../support/time.ts";
import { isTracing, step, trace } from "../../support/trace.ts";
import type { Bytes } from "../bytes/bytes.ts";
import { type Output, pourIntoFile } from "../bytes/output.ts";
import { Workspace } from "../bytes/workspace.ts";
import { followLinks, type Route } from "./links.ts";
import { Pending } from "./pending.ts";
import type {
  Bundled,
  Changes,
  Entry,
  Extents,
  Feature,
  Mounted,
  RawFile,
  Storage,
  Traits,
  Unwrapped,
} from "./storage.ts";

const NO_DATA = Buffer.alloc(0);

export type Entered = Unwrapped & { storage?: Promise<Storage> };

/** Where an image comes from, and where it goes. */
interface Origin {
  file?: string;
  /** Absent when it is only read, or is changed in place. */
  output?: Output;
  workspace?: Workspace;
  /** What its new files get in place of the clock's time, in seconds. */
  time?: number;
}

/**
 * A root filesystem as the device will see it: links resolve inside it, and an absolute one means its own root.
 * Writes and removals are only noted, and show in later reads; nothing changes until `commit`.
 */
export class Image {
  /** A file image's bytes on the host, to be read only while it is open: unwrapped, but an initramfs as it came. */
  readonly file?: string;
  readonly workspace: Workspace;
  readonly time?: number;
  /** What `enter` found in files, by their real paths, for as long as they are unchanged. Unpacking is slow. */
  readonly entered = new Map<string, Entered>();
  private readonly output?: Output;
  private readonly pending: Pending;
  private readonly realPaths = new Map<string, string>();

  constructor(
    private readonly storage: Storage,
    /** What the user called it, for messages. */
    readonly name: string,
    readonly format: Traits,
    { file, output, workspace = new Workspace(), time = storage.time }: Origin = {},
  ) {
    [this.file, this.output, this.workspace, this.time] = [file, output, workspace, time];
    this.pending = new Pending(storage);
  }

  /** Absent unless the image is a filesystem or a disk. */
  get raw(): RawFile | undefined {
    return this.storage.raw;
  }

  /** Absent unless the image is a unified kernel image. */
  get bundled(): Bundled | undefined {
    return this.storage.bundled;
  }

  get features(): readonly Feature[] {
    return this.storage.features ?? [];
  }

  /** A disk's other partitions, each after the one that holds its mount point. */
  get mounts(): readonly Mounted[] {
    return this.storage.mounts ?? [];
  }

  /** Whether a path lies on the boot partition of an A/B disk's other root, which this root's prune must not change. */
  servesAnotherRoot(path: string): boolean {
    const real = `${this.locate(path)}/`;
    return this.mounts.findLast(({ point }) => real.startsWith(`${point}/`))?.servesAnotherRoot ?? false;
  }

  /** The folder of an archive that is the image's root, if that is not its top. */
  get topFolder(): string | undefined {
    return this.storage.topFolder;
  }

  /** The flags that open it again, where its file has other roots too. */
  get flags(): readonly string[] {
    const partition = this.raw?.partition;
    return partition === undefined ? (this.storage.flags ?? []) : ["--partition", String(partition)];
  }

  /** A path of the image as a message names it. In a directory, that is a path that the user can open. */
  describe(path: string): string {
    const stored = this.storage.storedPath?.(path) ?? path;
    return this.format.isInPlace ? this.name.replace(/\/+$/, "") + stored : `${this.name}:${stored}`;
  }

  /** Whether it is a modloop or a kernel's folder, whose root is elsewhere. */
  get isModulesOnly(): boolean {
    return this.storage.storedPath !== undefined;
  }

  /** The same file through a view of its storage. */
  seenAs(view: (storage: Storage) => Storage): Image {
    const { file, output, workspace } = this;
    return new Image(view(this.storage), this.name, this.format, { file, output, workspace });
  }

  /** The same image without the changes noted so far. */
  original(): Image {
    return new Image(this.storage, this.name, this.format, { file: this.file, workspace: this.workspace });
  }

  /** The path with every link resolved. It need not exist. */
  realPath(path: string): string {
    let real = this.realPaths.get(path);
    if (real === undefined) {
      real = this.resolve(path, false);
      this.realPaths.set(path, real);
    }
    return real;
  }

  /** The path with the links among its folders resolved, but not a link that it names itself. */
  locate(path: string): string {
    return this.resolve(path, true);
  }

  /** The links that a path leads through, and what it names if that exists. A loop leads nowhere. */
  route(path: string): Route {
    return followLinks(path, { entry: this.pending.entry, mustExist: true });
  }

  stat(path: string): Entry | undefined {
    return this.pending.entry(this.realPath(path));
  }

  lstat(path: string): Entry | undefined {
    return this.pending.entry(this.locate(path));
  }

  /** The sorted names in a folder; none if it is no folder. */
  list(path: string): string[] {
    const folder = this.realPath(path);
    return this.pending.entry(folder)?.type === "folder" ? this.pending.children(folder).sort() : [];
  }

  /** What a real folder holds, in no set order. For many files this is much quicker than `list` and `lstat`. */
  entriesIn(folder: string): ReadonlyMap<string, Entry> {
    const stored = this.pending.isEmpty ? this.storage.entriesIn?.(folder) : undefined;
    if (stored) return stored;
    const entries = new Map<string, Entry>();
    for (const name of this.list(folder)) {
      const entry = this.pending.entry(childOf(folder, name));
      if (entry) entries.set(name, entry);
    }
    return entries;
  }

  /** The sorted names in a real folder, each with whether it is a folder. A storage may tell that with no look at each. */
  namesIn(folder: string): [name: string, isFolder: boolean][] {
    const stored = this.pending.isEmpty ? this.storage.subfolders?.(folder) : undefined;
    if (stored)
      return this.storage
        .children(folder)
        .toSorted()
        .map((name) => [name, stored.has(name)]);
    return this.list(folder).map((name) => [name, this.pending.entry(childOf(folder, name))?.type === "folder"]);
  }

  /** Lets the storage list all below a folder in the background, less the folders of the `skipped` names. */
  async preload(path: string, skipped: readonly string[]): Promise<void> {
    await this.storage.preload?.(this.realPath(path), skipped);
  }

  /** Everything below a folder by its real path, a folder before what it holds. Links are not followed. */
  walk(path: string, found = new Map<string, Entry>()): Map<string, Entry> {
    const folder = this.realPath(path);
    for (const name of this.list(folder)) {
      const child = childOf(folder, name);
      const entry = this.pending.entry(child);
      if (entry) found.set(child, entry);
      if (entry?.type === "folder") this.walk(child, found);
    }
    return found;
  }

  /** The bytes of a regular file; undefined if there is none. They may lie in the buffer that `room` gives. */
  read(path: string, limit: number = LIMITS.databaseBytes, room?: (size: number) => Buffer): Buffer | undefined {
    const real = this.realPath(path);
    const entry = this.pending.entry(real);
    if (entry?.type !== "file") return undefined;
    if (entry.size > limit) throw tooLarge(this.describe(path), limit);
    if (isTracing()) trace(`read ${this.describe(path)}`);
    return this.pending.writes.get(real)?.data ?? this.storage.content(real, room?.(entry.size));
  }

  /** The first bytes of a regular file, as Latin-1. A folder of the host then reads no more of it. */
  head(path: string, length: number): string | undefined {
    const room = (size: number): Buffer => Buffer.allocUnsafe(Math.min(size, length));
    return this.read(path, LIMITS.databaseBytes, room)?.toString("latin1", 0, length);
  }

  /** A configuration file, in whatever encoding and line ends it was saved. */
  readText(path: string): string | undefined {
    const bytes = this.read(path, LIMITS.configurationBytes);
    return bytes && decodeText(bytes);
  }

  /** A file of the host with the same bytes, for a tool to read, if the format has one. */
  hostFile(path: string): string | undefined {
    const real = this.realPath(path);
    return this.pending.writes.has(real) ? undefined : this.storage.hostFile?.(real);
  }

  /** Where a stored file's bytes lie, if the format can say. */
  extents(path: string): Extents | undefined {
    const real = this.realPath(path);
    return this.pending.writes.has(real) ? undefined : this.storage.extents?.(real);
  }

  /** A stored file that only a tool can take out, if it is one. */
  unpack(path: string, name: string): Promise<Unwrapped> | undefined {
    const real = this.realPath(path);
    return this.pending.writes.has(real) ? undefined : this.storage.unpack?.(real, name);
  }

  /** The path of a scratch tar of the stored files, if the format's `asTar` is "flattened". */
  async flattened(): Promise<string> {
    const { fd, path } = this.workspace.newFile();
    await naming(path, () => pourIntoFile(fd, async (sink) => this.storage.flatten?.(sink)));
    return path;
  }

  /** Writes a file and the folders above it. A replaced file keeps its owner, and its mode unless one is given. */
  write(path: string, content: Buffer | string, mode?: number): void {
    const real = this.realPath(path);
    const data = typeof content === "string" ? Buffer.from(content) : content;
    const old = this.pending.entry(real);
    if (old && old.type !== "file")
      throw new Refusal("conflict", `${this.describe(path)} is not a regular file`, "move it away");
    this.put(
      real,
      { ...old, inode: undefined, type: "file", size: data.length, mode: mode ?? old?.mode ?? 0o644 },
      data,
    );
  }

  /** The same for content that stays where it lies until the commit, and that no read shows before. */
  writeLarge(path: string, large: Bytes): void {
    this.write(path, NO_DATA);
    const real = this.realPath(path);
    const entry = { ...(this.pending.entry(real) as Entry), size: large.size };
    this.pending.put({ path: real, entry, data: NO_DATA, large });
  }

  /** Gives a file or a link the modification time that its package has on record. A later write undoes that. */
  setTime(path: string, time: number): void {
    const real = this.locate(path);
    const entry = this.pending.entry(real);
    if (entry?.type !== "file" && entry?.type !== "link") return;
    const data = entry.type === "file" ? (this.read(real, LIMITS.moduleBytes) as Buffer) : NO_DATA;
    this.pending.put({ path: real, entry: { ...entry, inode: undefined }, data, time });
  }

  symlink(path: string, target: string): void {
    const real = this.locate(path);
    if (this.pending.entry(real)?.type === "folder")
      throw new Refusal("conflict", `${this.describe(path)} is a folder`, "move it away");
    this.put(real, { type: "link", size: target.length, mode: 0o777, target }, NO_DATA);
    this.realPaths.clear();
  }

  makeFolder(path: string): Entry {
    const real = this.realPath(path);
    const old = this.pending.entry(real);
    if (old && old.type !== "folder")
      throw new Refusal("conflict", `${this.describe(path)} is not a folder`, "move it away");
    return old ?? this.put(real, { type: "folder", size: 0, mode: 0o755 }, NO_DATA);
  }

  /** Removes a file, a link itself, or a folder with all that it holds. */
  remove(path: string): void {
    const real = this.locate(path);
    const type = this.pending.entry(real)?.type;
    if (!type) return;
    if (type === "folder") for (const name of this.list(real)) this.remove(childOf(real, name));
    if (type === "link") this.realPaths.clear();
    this.pending.remove(real);
    this.entered.delete(real);
  }

  /** Removes one group after the other, and before all that is removed later, for a rerun that relies on the order. */
  removeInTurns(groups: Iterable<readonly string[]>): void {
    for (const paths of groups) {
      for (const path of paths) this.remove(path);
      this.pending.nextTurn();
    }
  }

  /** Removes the folders below `path` that hold nothing, or only such folders. */
  removeEmptyFolders(path: string): void {
    const folder = this.realPath(path);
    for (const name of this.list(folder).reverse()) {
      const child = childOf(folder, name);
      if (this.pending.entry(child)?.type !== "folder") continue;
      this.removeEmptyFolders(child);
      if (this.list(child).length === 0) this.remove(child);
    }
  }

  /** Whether the path was written, and was not there before. */
  isNew(path: string): boolean {
    const real = this.locate(path);
    return this.pending.writes.has(real) && !this.storage.entry(real);
  }

  /** How many files, folders and links `commit` would write. */
  get writeCount(): number {
    return this.pending.writes.size;
  }

  /** What `commit` would do. Writing what is already there is no change. */
  changes(): Changes {
    return {
      writes: [...this.pending.writes.values()],
      removals: [...this.pending.removals.values()],
      time: changeTime(this.time),
    };
  }

  /** Gives a sentence for each thing that the format did besides the changes, such as shrinking. */
  async commit(options: Partial<Pick<Changes, "time" | "onShrunk">> = {}): Promise<readonly string[]> {
    const commit = this.storage.commit?.bind(this.storage);
    if (!commit) throw new Error(`this view of ${this.name} can't be committed`);
    await step(`writing ${this.name}`, () => commit({ ...this.changes(), ...options }, this.output));
    return this.storage.notes ?? [];
  }

  private put(real: string, wanted: Omit<Entry, "uid" | "gid">, data: Buffer): Entry {
    const { uid, gid } = this.makeFolder(parentOf(real));
    const entry = { uid, gid, ...wanted };
    this.pending.put({ path: real, entry, data });
    this.entered.delete(real);
    return entry;
  }

  private resolve(path: string, keepsLast: boolean): string {
    const cut = path.lastIndexOf("/");
    const from = cut > 0 ? this.realFolder(path.slice(0, cut)) : "/";
    const name = path.slice(cut + 1);
    const plain = name === "" || name === "." || name === ".." ? undefined : childOf(from, name);
    if (plain && (keepsLast || this.pending.entry(plain)?.target === undefined))
      return this.storage.spelled?.(plain) ?? plain;
    const { links, end } = followLinks(name, { entry: this.pending.entry, from, keepsLast });
    if (end !== undefined) return this.storage.spelled?.(end) ?? end;
    const link = this.describe(links.at(-1) ?? path);
    throw links.length > LIMITS.linkDepth
      ? new Refusal("limit", `${link} leads through more than ${LIMITS.linkDepth} links`, "mend the loop")
      : new Refusal("limit", `${link} leads to a path longer than ${LIMITS.pathBytes} bytes`, "mend it");
  }

  private realFolder(path: string): string {
    if (path.length <= LIMITS.pathBytes) return this.realPath(path);
    throw new Refusal(
      "limit",
      `${this.describe(path.slice(0, 60))}... is longer than ${LIMITS.pathBytes} bytes`,
      "mend it",
    );
  }
}
