import type { Image } from "../image/image.ts";
import type { Warn } from "../support/warnings.ts";
import { NO_DATABASE, type PackageDatabase, type PackageManager } from "./core/database.ts";
import { dpkg } from "./dpkg/database.ts";

export type { PackageDatabase };

/** Where a root has several, the first is the one whose records are read and kept true. */
const MANAGERS: PackageManager[] = [
  dpkg,
  foreign("opkg", "/var/lib/opkg", "/usr/lib/opkg"),
  foreign("rpm", "/usr/lib/sysimage/rpm", "/var/lib/rpm", "/usr/share/rpm"),
  foreign("apk", "/lib/apk/db", "/usr/lib/apk/db"),
  foreign("pacman", "/var/lib/pacman/local"),
];
const RECORDS = /^(?:status|info|installed|Packages(?:\.db)?|rpmdb\.sqlite|ALPM_DB_VERSION)$/;

export function openPackageDatabase(image: Image): PackageDatabase {
  for (const open of MANAGERS) {
    const database = open(image);
    if (database) return database;
  }
  return NO_DATABASE;
}

/** Warns of all the lists of files that a change to the modules leaves stale. */
export function warnOfStaleLists(image: Image, warn: Warn): void {
  if (!image.format.isInitramfs) for (const open of MANAGERS) open(image)?.warnIfStale(warn);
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
