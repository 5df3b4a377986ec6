import type { Image } from "../image/image.ts";
import type { Warn } from "../support/warnings.ts";
import { apk } from "./apk/database.ts";
import { type KernelSource, NO_DATABASE, type PackageDatabase, type PackageManager } from "./core/database.ts";
import { dpkg } from "./dpkg/database.ts";
import { opkg } from "./opkg/database.ts";

export type { KernelSource, PackageDatabase };

/** Where a root has several, all are kept true. */
const MANAGERS: PackageManager[] = [
  dpkg,
  opkg,
  foreign("rpm", "/usr/lib/sysimage/rpm", "/var/lib/rpm", "/usr/share/rpm"),
  apk,
  foreign("pacman", "/var/lib/pacman/local"),
];
const RECORDS = /^(?:status|info|installed|Packages(?:\.db)?|rpmdb\.sqlite|ALPM_DB_VERSION)$/;

export function openPackageDatabase(image: Image): PackageDatabase {
  const databases = MANAGERS.flatMap((open) => open(image) ?? []);
  return databases.length > 1 ? together(databases) : (databases[0] ?? NO_DATABASE);
}

/** A root may have another distribution's manager as a mere tool. Questions go to the one that has the modules. */
function together(databases: readonly PackageDatabase[]): PackageDatabase {
  const main = databases.find((each) => each.owners("/lib/modules/").size > 0) ?? (databases[0] as PackageDatabase);
  return {
    ...main,
    whileLocked: (use) => databases.reduceRight((inner, each) => () => each.whileLocked(inner), use)(),
    async recordChanges(folders) {
      const notes: (string | undefined)[] = [];
      for (const each of databases) notes.push(await each.recordChanges(folders));
      return notes.filter(Boolean).join("; ") || undefined;
    },
    async recordRestored(restored, isWhole) {
      for (const each of databases) await each.recordRestored(restored, isWhole);
    },
    warnIfStale(warn) {
      for (const each of databases) each.warnIfStale(warn);
    },
  };
}

/** Warns of all the lists of files that a change to the modules leaves stale. */
export function warnOfStaleLists(image: Image, warn: Warn): void {
  if (!image.format.isInitramfs) openPackageDatabase(image).warnIfStale(warn);
}

/** A manager whose records lie in one of `folders`, and are neither read nor updated. */
function foreign(name: string, ...folders: string[]): PackageManager {
  return (image) => {
    const folder = folders.find((each) => image.list(each).some((file) => RECORDS.test(file)));
    if (folder === undefined) return undefined;
    const warning =
      `${image.describe(folder)}: ${name}'s lists of files are not updated, ` +
      "so verifying the kernel's package will fail, and reinstalling or upgrading it undoes the change";
    return { ...NO_DATABASE, warnIfStale: (warn) => warn("foreign-packages", warning) };
  };
}
