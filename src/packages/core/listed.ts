import type { Image } from "../../image/image.ts";
import type { Kernel } from "../../modules/kernels.ts";
import { MODULE_FILE, uncompressedName } from "../../modules/names.ts";
import { describeError, Refusal, systemCode } from "../../support/errors.ts";
import { fnmatch } from "../../support/fnmatch.ts";
import { LIMITS } from "../../support/limits.ts";
import { someOf } from "../../support/text.ts";
import { type Inventory, NO_DATABASE, type Owner, type PackageDatabase, UNKNOWN_SOURCE } from "./database.ts";
import { editsForChanges, editsForRestored, hasDigest } from "./edits.ts";
import { mismatches } from "./mismatches.ts";
import type { Edit, ListedPackage, Records } from "./records.ts";
import { noteRemoved, splitSource } from "./split.ts";

/** The database of a manager that lists files by package. Records that are of no use count as none, with a warning. */
export function listedDatabase<P extends ListedPackage>(image: Image, records: Records<P>): PackageDatabase {
  const { manager } = records;
  let known: { packages: P[]; fault?: string } | undefined;
  const state = (): { packages: P[]; fault?: string } => {
    known ??= attemptRead(records);
    return known;
  };
  const packages = (): P[] => state().packages;
  const save = async (edits: readonly Edit<P>[]): Promise<void> => {
    if (edits.length === 0) return;
    noteRemoved(image, packages(), edits);
    await records.write(edits);
    known = undefined;
  };

  return {
    ...NO_DATABASE,
    manager,

    owners(hint) {
      const before = image.original();
      const owners = new Map<string, Owner>();
      for (const { name, paths } of packages().filter(({ paths }) => paths.some((path) => path.includes(hint))))
        for (const listed of paths) owners.set(before.locate(listed), { name, listed });
      return owners;
    },

    inventory: (ignored) =>
      packages().length > 0 ? inventoryOf(image, records.folder, packages(), ignored) : undefined,

    installed: packages,

    filesOf: (glob) => packages().flatMap(({ name, paths }) => (fnmatch(glob, name) ? paths : [])),

    sourceOf(kernel, path) {
      const split = path === undefined ? undefined : splitSource(image, packages(), records, kernel, path);
      if (split) return split;
      const owner = likelyOwner(packages(), kernel, path);
      if (owner) return records.sourceOf(owner, kernel, path);
      return UNKNOWN_SOURCE;
    },

    async verify(isInScope) {
      const { fault } = state();
      if (fault) return { unchecked: `${manager}'s database can't be used, as ${fault}` };
      return packages().flatMap((each) => {
        const paths = each.paths.filter(isInScope);
        const isChanged = (listed: string): boolean => {
          const digest = MODULE_FILE.test(listed) ? each.digestOf?.(listed) : undefined;
          const bytes = digest && image.read(listed, LIMITS.moduleBytes);
          return !!digest && !!bytes && !hasDigest(bytes, digest);
        };
        const missing = paths.filter((listed) => !image.lstat(listed));
        return [...mismatches(records, each.name, missing, paths.filter(isChanged))];
      });
    },

    whileLocked: (use) => records.whileLocked(use),

    async recordChanges(folders) {
      const edits = editsForChanges(image, packages(), folders);
      await save(edits);
      const names = edits.map((edit) => edit.package.name);
      return names.length > 0 ? `updated ${manager}'s records of ${someOf(names)}` : undefined;
    },

    recordRestored: (restored) => save(editsForRestored(image, packages(), restored)),

    warnIfStale(warn) {
      const { fault } = state();
      if (fault === undefined) return;
      warn(
        "foreign-packages",
        `${image.describe(records.folder)}: ${manager}'s lists of files are not updated, as ${fault}; ` +
          "so verifying the kernel's package will fail, and reinstalling or upgrading it undoes the change",
      );
    },
  };
}

function attemptRead<P extends ListedPackage>(records: Records<P>): { packages: P[]; fault?: string } {
  try {
    return { packages: records.read() };
  } catch (error) {
    const isOfRecords = error instanceof Refusal ? error.code !== "no-space" : systemCode(error) === "EACCES";
    if (!isOfRecords) throw error;
    return { packages: [], fault: describeError(error) };
  }
}

function inventoryOf(image: Image, folder: string, packages: readonly ListedPackage[], ignored: RegExp): Inventory {
  const isIgnored = new RegExp(`^(?:${ignored.source})`);
  const listed = new Set<string>();
  const changes = new Map<string, (bytes: Buffer) => boolean>();
  // A path in a folder that the user may not enter is never asked for.
  const locate = (path: string): string => {
    try {
      return image.locate(path);
    } catch (error) {
      if (systemCode(error) !== "EACCES" && !(error instanceof Refusal)) throw error;
      return path;
    }
  };
  for (const each of packages) {
    for (const path of each.paths) if (!isIgnored.test(path)) listed.add(locate(path));
    for (const path of each.configuration ?? []) {
      changes.set(locate(path), (bytes) => {
        const digest = each.digestOf?.(path);
        return !digest || !hasDigest(bytes, digest);
      });
    }
  }
  // The records name every module, wherever they lie.
  const own = `${image.realPath(folder)}/`;
  return { has: (path) => listed.has(path) || path.startsWith(own), changeOf: (path) => changes.get(path) };
}

/** The package that lists a file in a kernel's folder, or else the one that has that kernel's own lists. */
function likelyOwner<P extends ListedPackage>(packages: readonly P[], { version }: Kernel, path = ""): P | undefined {
  for (const name of [uncompressedName(path), "modules.order", "modules.builtin", "kernel"].filter(Boolean)) {
    const tail = `/modules/${version}/${name}`;
    const isIt = (listed: string): boolean => listed.includes(tail) && uncompressedName(listed).endsWith(tail);
    const owner = packages.find(({ paths }) => paths.some(isIt));
    if (owner) return owner;
  }
  return undefined;
}
