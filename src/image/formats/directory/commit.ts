import fs from "node:fs";
import { promisify } from "node:util";
import { naming, systemCode } from "../../../support/errors.ts";
import { baseName, fsPath, parentOf } from "../../../support/file-names.ts";
import { remembered } from "../../../support/remembered.ts";
import { unsharedPath } from "../../../support/scratch.ts";
import { sourceDateEpoch } from "../../../support/time.ts";
import { copyRanges } from "../../bytes/copying.ts";
import { syncFolder } from "../../bytes/replace.ts";
import type { Changes, Removal, Write } from "../../tree/storage.ts";

type HostPath = (path: string) => string | Buffer;

/** Gives a new file, named as on the host, the xattrs of the one that it will replace. */
export type Inherit = (file: string) => Promise<void>;

const FILES_SYNCED_AT_ONCE = 32;

/**
 * Changes a folder so that stopping anywhere, even by a power cut, leaves every file whole: all new content is on
 * disk beside its place before the first rename, and every rename is on disk before the first removal. Renaming
 * also leaves alone another tree that shares the old file through a hard link.
 */
export async function commitToDirectory(
  prefix: string,
  changes: Changes,
  inheritors: ReadonlyMap<string, Inherit>,
): Promise<void> {
  const { writes, removals, time } = changes;
  const host: HostPath = (path) => fsPath(prefix + path);
  const newFolders = writes.filter(({ entry }) => entry.type === "folder");
  const files = writes.filter(({ entry }) => entry.type !== "folder");
  requireWritable(prefix, changes);

  try {
    for (const folder of newFolders) makeFolder(host, folder);
    for (let next = 0; next < files.length; next += FILES_SYNCED_AT_ONCE) {
      const batch = files.slice(next, next + FILES_SYNCED_AT_ONCE);
      const staged = await Promise.allSettled(
        batch.map((file) => naming(prefix + file.path, () => stage(prefix, file, time, inheritors.get(file.path)))),
      );
      for (const result of staged) if (result.status === "rejected") throw result.reason;
    }
    for (const folder of new Set(newFolders.map(({ path }) => parentOf(path)))) syncFolder(host(folder));
    renameInOrder(host, files);
  } catch (error) {
    for (const { path } of files) quietly(() => fs.unlinkSync(host(stagedName(path))));
    for (const { path } of newFolders.toReversed()) quietly(() => fs.rmdirSync(host(path)));
    throw error;
  }

  await removeFromDirectory(prefix, removals);
  if (sourceDateEpoch() !== undefined) {
    for (const folder of touchedBy(changes)) quietly(() => fs.utimesSync(host(folder), time, time));
  }
}

function touchedBy({ writes, removals }: Changes): Set<string> {
  return new Set([...writes, ...removals].map(({ path }) => parentOf(path)));
}

/** Whether this user has the rights for the changes. What would stop any user, such as a read-only mount, is thrown. */
export function mayWrite(prefix: string, changes: Changes): boolean {
  try {
    requireWritable(prefix, changes);
    return true;
  } catch (error) {
    if (systemCode(error) === "EACCES") return false;
    throw error;
  }
}

function requireWritable(prefix: string, changes: Changes): void {
  const made = new Set(changes.writes.flatMap(({ path, entry }) => (entry.type === "folder" ? [path] : [])));
  for (const folder of touchedBy(changes))
    if (!made.has(folder)) fs.accessSync(fsPath(prefix + folder), fs.constants.W_OK);
}

/** Always the same name, so that a rerun replaces what a killed run left. The dot hides it from readers of `.d` folders. */
function stagedName(path: string, ending = "new"): string {
  return `${path.slice(0, path.lastIndexOf("/"))}/.${baseName(path)}.kmodtrim-${ending}`;
}

function makeFolder(host: HostPath, { path, entry }: Write): void {
  fs.mkdirSync(host(path), entry.mode);
  fs.chmodSync(host(path), entry.mode);
  giveOwner(host(path), entry);
}

async function stage(prefix: string, write: Write, time: number, inherit?: Inherit): Promise<void> {
  const staged = prefix + stagedName(write.path);
  fs.rmSync(fsPath(staged), { force: true });
  if (!inherit) return create(staged, write, time);
  // Tools set the xattrs, and none may learn the name that a later run will use too.
  const folder = prefix + stagedName(write.path, "tmp");
  const clear = (): void => fs.rmSync(fsPath(folder), { recursive: true, force: true });
  clear();
  fs.mkdirSync(fsPath(folder));
  try {
    const file = unsharedPath(folder);
    await create(file, write, time, inherit);
    fs.renameSync(fsPath(file), fsPath(staged));
  } finally {
    clear();
  }
}

async function create(path: string, write: Write, now: number, inherit?: Inherit): Promise<void> {
  const { entry, data, large, time = now } = write;
  const file = fsPath(path);
  if (entry.target !== undefined) {
    fs.symlinkSync(fsPath(entry.target), file);
    giveOwner(file, entry);
    fs.lutimesSync(file, time, time);
    return;
  }
  const fd = fs.openSync(file, "wx", 0o600);
  try {
    if (large) await copyRanges(large, [[0, large.size]], fd, { holes: [] });
    else fs.writeFileSync(fd, data);
    giveOwner(file, entry);
    // After the writing and the change of owner, which both clear a capability.
    await inherit?.(path);
    fs.fchmodSync(fd, entry.mode);
    if ((write.time ?? sourceDateEpoch()) !== undefined) fs.futimesSync(fd, time, time);
    await promisify(fs.fsync)(fd);
  } finally {
    fs.closeSync(fd);
  }
}

function renameInOrder(host: HostPath, files: Write[]): void {
  files.forEach(({ path }, index) => {
    fs.renameSync(host(stagedName(path)), host(path));
    const next = files[index + 1];
    if (!next || parentOf(next.path) !== parentOf(path)) syncFolder(host(parentOf(path)));
  });
}

/**
 * Under fakeroot and Yocto's pseudo, Node.js sees a file's real owner, the build user, and not the faked one. Setting
 * that owner would carry it into the image, while a new file that is left alone counts as root's.
 */
function giveOwner(file: string | Buffer, { uid, gid }: Write["entry"]): void {
  const now = fs.lstatSync(file);
  try {
    if (now.uid !== uid || now.gid !== gid) fs.lchownSync(file, uid, gid);
  } catch (error) {
    // An unprivileged user can't give a file away, and keeps it.
    if (systemCode(error) !== "EPERM" && systemCode(error) !== "EINVAL") throw error;
  }
}

function quietly(action: () => void): void {
  try {
    action();
  } catch {
    // What it would tidy is gone already.
  }
}

/** Removes files and folders of the root at `prefix`, one turn after the other. */
async function removeFromDirectory(prefix: string, removals: readonly Removal[]): Promise<void> {
  const turns = new Map<number, Removal[]>();
  for (const removal of removals) remembered(turns, removal.turn, () => []).push(removal);
  for (const turn of turns.values()) await removeAtOnce(prefix, turn);
}

/**
 * Freeing blocks is most of a prune's time, and much of that is waiting. So all files go to the thread pool at once,
 * and each folder follows as soon as it is empty.
 */
function removeAtOnce(prefix: string, removals: readonly Removal[]): Promise<void> {
  const folders = new Map<string, { removal: Removal; holds: number }>();
  for (const removal of removals) if (removal.type === "folder") folders.set(removal.path, { removal, holds: 0 });
  for (const { path } of removals) {
    const parent = folders.get(parentOf(path));
    if (parent) parent.holds++;
  }

  return new Promise((resolve, reject) => {
    let running = 0;
    let failure: Error | null = null;
    const start = ({ path, type }: Removal): void => {
      running++;
      (type === "folder" ? fs.rmdir : fs.unlink)(fsPath(prefix + path), (error) => {
        failure ??= error;
        const parent = folders.get(parentOf(path));
        if (!error && parent && --parent.holds === 0) start(parent.removal);
        if (--running === 0) failure ? reject(failure) : resolve();
      });
    };
    for (const removal of removals) if (removal.type !== "folder" || !folders.get(removal.path)?.holds) start(removal);
  });
}
