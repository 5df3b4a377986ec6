import type { Image } from "../../image/image.ts";
import { systemCode } from "../../support/errors.ts";
import { parentOf } from "../../support/file-names.ts";
import { shellWord } from "../../support/text.ts";
import type { KernelSource, PackageDatabase } from "../core/database.ts";
import { listedDatabase } from "../core/listed.ts";
import { withLocks } from "../core/lock.ts";
import { type Records, unusable } from "../core/records.ts";
import { ndb } from "./ndb.ts";
import { editedHeader, type RpmPackage, readPackage } from "./package.ts";
import { sqlite } from "./sqlite.ts";
import type { Store } from "./store.ts";

const USUAL_FOLDERS = ["/usr/lib/sysimage/rpm", "/var/lib/rpm", "/usr/share/rpm"];
/** Where Debian's rpm puts the database of a root that it builds. */
const DEBIANS_FOLDER = "/root/.rpmdb";
const PREFIXES: Record<string, string> = { _usr: "/usr", _prefix: "/usr", _var: "/var", _localstatedir: "/var" };

const berkeley: Store = {
  file: "Packages",
  read() {
    throw unusable("they are in Berkeley DB, which rpm 4.16 and later convert with rpmdb --rebuilddb");
  },
  write() {},
};

/** A root may have several databases, and may have links to one, or to its files, in the other places. */
export function rpm(image: Image): PackageDatabase[] {
  const found = new Map<string, { store: Store; folders: string[] }>();
  for (const folder of databaseFolders(image)) {
    const current = [sqlite, ndb].filter(({ file }) => isFile(image, `${folder}/${file}`));
    // Beside one of those, Berkeley DB's file is left over from a conversion.
    const stores = current.length === 0 && isFile(image, `${folder}/${berkeley.file}`) ? [berkeley] : current;
    for (const store of stores) {
      const path = image.realPath(`${folder}/${store.file}`);
      found.set(path, { store, folders: [...(found.get(path)?.folders ?? []), folder] });
    }
  }
  const locked = new Set<string>();
  return Array.from(found, ([path, { store, folders }]) => {
    // Two stores in one folder have one lock, which can't be taken twice.
    const locks = folders
      .map((folder) => image.realPath(`${folder}/.rpm.lock`))
      .filter((lock) => !locked.has(lock) && locked.add(lock));
    return listedDatabase(image, recordsIn(image, store, path, locks));
  });
}

function recordsIn(image: Image, store: Store, path: string, locks: readonly string[]): Records<RpmPackage> {
  return {
    manager: "rpm",
    verifier: "rpm --verify",
    folder: parentOf(path),
    read: () =>
      Array.from(store.read(image, path), ([id, header]) => readPackage(id, header)).sort((a, b) => a.id - b.id),
    write(edits) {
      const counts = new Map<string, number>();
      for (const listed of edits.flatMap(({ added }) => added)) counts.set(listed, (counts.get(listed) ?? 0) + 1);
      const isShared = (listed: string): boolean => counts.get(listed) !== 1;
      store.write(image, path, new Map(edits.map((edit) => [edit.package.id, editedHeader(image, edit, isShared)])));
    },
    // A program that kept the replaced file open would lose what it writes later.
    whileLocked: (use) => withLocks(image, "fcntl", [...locks, ...(store.isLocked ? [path] : [])], use),
    sourceOf: (owner) => download(image, owner),
  };
}

function download(image: Image, { name, version, architecture }: RpmPackage): KernelSource {
  const full = `${name}-${version}.${architecture}`;
  const command = image.lstat("/usr/bin/zypper")
    ? `zypper download ${shellWord(`${name}=${version}`)}`
    : `dnf download ${shellWord(full)}`;
  return { preparation: `fetch the package with \`${command}\``, file: `${full}.rpm` };
}

function databaseFolders(image: Image): string[] {
  if (image.stat("/var/lib/dpkg/status")) return USUAL_FOLDERS;
  const inFolder = (folder: string): string[] => image.list(folder).map((name) => `${folder}/${name}`);
  const configured = ["/usr/lib/rpm/macros", ...inFolder("/usr/lib/rpm/macros.d"), ...inFolder("/etc/rpm")]
    .filter((path) => /\/macros(\.[^/]*)?$/.test(path))
    .flatMap((path) => /^%_dbpath[ \t]+(\S+)/m.exec(ifAllowed(() => image.readText(path)) ?? "")?.[1] ?? [])
    .map((value) => value.replace(/^%\{(\w+)\}/, (macro, name: string) => PREFIXES[name] ?? macro));
  return [...new Set([...configured.filter((folder) => /^\/[^%]*$/.test(folder)), ...USUAL_FOLDERS, DEBIANS_FOLDER])];
}

const isFile = (image: Image, path: string): boolean => ifAllowed(() => image.stat(path))?.type === "file";

/** Anyone may plan, and only root may look into /root. */
function ifAllowed<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch (error) {
    if (systemCode(error) !== "EACCES") throw error;
    return undefined;
  }
}
