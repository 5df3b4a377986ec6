import type { Image } from "../image/image.ts";
import type { Warn } from "../support/warnings.ts";
import { apk } from "./apk/database.ts";
import {
  type InstalledPackage,
  type KernelSource,
  NO_DATABASE,
  type PackageDatabase,
  type PackageManager,
  UNKNOWN_SOURCE,
} from "./core/database.ts";
import { dpkg } from "./dpkg/database.ts";
import { opkg } from "./opkg/database.ts";
import { pacman } from "./pacman/database.ts";
import { rpm } from "./rpm/database.ts";

export type { InstalledPackage, KernelSource, PackageDatabase };

/** Where a root has several, all are kept true. */
const MANAGERS: PackageManager[] = [dpkg, opkg, rpm, apk, pacman];

export function openPackageDatabase(image: Image): PackageDatabase {
  const databases = MANAGERS.flatMap((open) => open(image) ?? []);
  return databases.length > 1 ? together(databases) : (databases[0] ?? withoutRecords(image));
}

/** The text that says which distribution a root is of. Empty if it has none. */
export const osRelease = (image: Image): string =>
  image.readText("/etc/os-release") ?? image.readText("/usr/lib/os-release") ?? "";

/** A build may have deleted the database. The kernel's package is then taken for a .deb, unless the root says otherwise. */
function withoutRecords(image: Image): PackageDatabase {
  const isOtherDistribution = (): boolean => {
    const release = osRelease(image);
    return /^ID=/m.test(release) && !/^ID(_LIKE)?=.*(debian|ubuntu)/m.test(release);
  };
  return {
    ...NO_DATABASE,
    sourceOf: (kernel) => (isOtherDistribution() ? UNKNOWN_SOURCE : NO_DATABASE.sourceOf(kernel)),
  };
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
