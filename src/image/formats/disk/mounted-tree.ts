import { baseName, childOf, parentOf } from "../../../support/file-names.ts";
import { Image } from "../../tree/image.ts";
import type { Changes, Entry, Extents, Mounted, Storage, Write } from "../../tree/storage.ts";
import type { Opened } from "./disk.ts";

const RECORDS = "/var/lib/kmodtrim";
const FOLDER: Entry = { type: "folder", size: 0, mode: 0o755, uid: 0, gid: 0 };

type Mount = Opened & Pick<Mounted, "point" | "by" | "servesAnotherRoot">;

/** A root with partitions mounted on it, as one tree. What lies under a mount point is hidden, and stays as it is. */
export class MountedTree implements Storage {
  private readonly mounted: Mount[] = [];
  /** A second way to the same files is shown as a link, so that each file has one real path. */
  private readonly links = new Map<string, string>();
  /** The names that lead to a mount point or a link, by their folder. No partition need have them. */
  private readonly ways = new Map<string, Set<string>>();
  /** Files that show as if they were stored, and are stored with the first change. */
  private readonly adopted = new Map<string, Write>();

  constructor(readonly root: Opened) {}

  get mounts(): Mounted[] {
    return this.mounted.map(({ point, partition, storage, by, servesAnotherRoot }) => ({
      ...storage.raw,
      point,
      partition: partition.volume.partition as number,
      by,
      servesAnotherRoot,
    }));
  }

  /** For reading, until the next mount. */
  view(): Image {
    return new Image(this, this.root.files.name, this.root.files.format);
  }

  /** Where a partition shows, if it does. */
  pointOf({ partition }: Pick<Opened, "partition">): string | undefined {
    return partition === this.root.partition ? "/" : this.mounted.find((each) => each.partition === partition)?.point;
  }

  isMountPoint(real: string): boolean {
    return this.links.has(real) || this.mounted.some(({ point }) => point === real);
  }

  /** Whether a mount here would hide a file. The mounts below it don't count. */
  holdsFiles(real: string): boolean {
    const [{ files }, inner] = this.route(real);
    return holdsFiles(files, inner);
  }

  mount(mount: Mount): void {
    this.mounted.push(mount);
    this.mounted.sort((a, b) => a.point.length - b.point.length);
    this.addWayTo(mount.point);
  }

  link(real: string, target: string): void {
    if (`${target}/`.startsWith(`${real}/`)) return;
    this.links.set(real, target);
    this.addWayTo(real);
  }

  /** A folder comes before what it holds. */
  adopt(writes: readonly Write[]): void {
    for (const write of writes) this.adopted.set(write.path, write);
  }

  entry(path: string): Entry | undefined {
    const target = this.links.get(path);
    if (target !== undefined) return { ...FOLDER, type: "link", size: target.length, mode: 0o777, target };
    return this.stored(path) ?? this.adopted.get(path)?.entry ?? (this.ways.has(path) ? FOLDER : undefined);
  }

  spelled(path: string): string {
    const [{ storage }, inner, point] = this.route(path);
    return storage.spelled && inner !== "/" ? point + storage.spelled(inner) : path;
  }

  children(path: string): string[] {
    const [{ storage }, inner] = this.route(path);
    const adopted = [...this.adopted.keys()].filter((each) => parentOf(each) === path).map(baseName);
    const added = [...(this.ways.get(path) ?? []), ...adopted];
    return added.length > 0 ? [...new Set([...storage.children(inner), ...added])] : storage.children(inner);
  }

  content(path: string): Buffer {
    const [{ storage }, inner] = this.route(path);
    return this.adopted.get(path)?.data ?? storage.content(inner);
  }

  extents(path: string): Extents | undefined {
    const [{ storage }, inner] = this.route(path);
    return storage.extents?.(inner);
  }

  /** Each partition's share of the changes, by its own paths. */
  split(changes: Changes): Map<Opened, Changes> {
    const shares = new Map<Opened, Changes>();
    const shareOf = (path: string): [Changes, string] => {
      const [opened, inner] = this.route(path);
      const share = shares.get(opened) ?? { ...changes, writes: [], removals: [] };
      shares.set(opened, share);
      return [share, inner];
    };
    const made = new Set<string>();
    const write = (wanted: Write): void => {
      const folder = parentOf(wanted.path);
      if (this.ways.has(folder) && !this.stored(folder) && !made.has(folder))
        write({ path: folder, entry: FOLDER, data: Buffer.alloc(0) });
      made.add(wanted.path);
      const [share, path] = shareOf(wanted.path);
      share.writes.push({ ...wanted, path });
    };
    const changed = new Set([...changes.writes, ...changes.removals].map(({ path }) => path));
    const adopted = [...this.adopted.values()].filter(({ path }) => changed.size > 0 && !changed.has(path));
    for (const each of [...adopted, ...changes.writes]) write(each);
    // As on the device, a mount point and the folders above it can be emptied but not removed.
    const isRemovable = (path: string): boolean =>
      !this.ways.has(path) && !this.isMountPoint(path) && !this.adopted.has(path);
    for (const removal of changes.removals.filter(({ path }) => isRemovable(path))) {
      const [share, path] = shareOf(removal.path);
      // e2fsck misses it, and to the rest of kmodtrim it is one more empty folder.
      if (path !== "/lost+found") share.removals.push({ ...removal, path });
    }
    return shares;
  }

  private stored(path: string): Entry | undefined {
    const [{ storage }, inner] = this.route(path);
    return storage.entry(inner);
  }

  /** The partition that has a path, the path within it, and what goes before that. */
  private route(path: string): [Opened, inner: string, point: string] {
    const mount = this.mounted.findLast(({ point }) => path.startsWith(point) && (path[point.length] ?? "/") === "/");
    return mount ? [mount, path.slice(mount.point.length) || "/", mount.point] : [this.root, path, ""];
  }

  private addWayTo(real: string): void {
    for (let path = real; path !== "/"; path = parentOf(path)) {
      const folder = parentOf(path);
      this.ways.set(folder, (this.ways.get(folder) ?? new Set<string>()).add(baseName(path)));
    }
  }
}

/**
 * Whether there is more than folders and links at a real path. A placeholder such as `.keep` doesn't count,
 * nor do our own records.
 */
export function holdsFiles(files: Image, path: string): boolean {
  const type = files.lstat(path)?.type;
  if (type !== "folder" || path === RECORDS) return type === "file";
  return files.list(path).some((name) => !name.startsWith(".") && holdsFiles(files, childOf(path, name)));
}

/**
 * A release that read only one partition of a disk stored its records there: under the mount point of a separate /var,
 * or in the partition for /usr. This gives those files by the paths that they should have, a folder before what it holds.
 */
export function strandedRecords(tree: MountedTree): Write[] {
  const view = tree.view();
  if (view.lstat(RECORDS)) return [];
  const usr = tree.mounts.some(({ point }) => point === "/usr") && view.stat(`/usr${RECORDS}`);
  const [files, from] = usr ? [view, `/usr${RECORDS}`] : [tree.root.files, RECORDS];
  const top = files.stat(from);
  if (top?.type !== "folder") return [];
  const [source, target] = [files.realPath(from), view.realPath(RECORDS)];
  const found = [...files.walk(from)].filter(([, { type }]) => type === "file" || type === "folder");
  const writes = found.map(([path, entry]) => ({
    path: target + path.slice(source.length),
    entry,
    data: files.read(path) ?? Buffer.alloc(0),
  }));
  for (let path = target; !view.lstat(path); path = parentOf(path))
    writes.unshift({ path, entry: top, data: Buffer.alloc(0) });
  return writes;
}
