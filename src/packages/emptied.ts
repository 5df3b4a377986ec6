import { MODULE_FILE } from "../modules/names.ts";
import { remembered } from "../support/remembered.ts";
import type { PackageDatabase } from "./core/database.ts";

/**
 * The packages that have no module left once those at some real paths are gone, with the paths of all that each has
 * besides, folders too. Ask before `recordChanges`, which takes the modules off the lists.
 */
export function emptiedPackages(database: PackageDatabase, removed: ReadonlySet<string>): Map<string, string[]> {
  const byName = new Map<string, string[]>();
  for (const [path, { name }] of database.owners(".ko")) remembered(byName, name, () => []).push(path);
  const emptied = new Map<string, string[]>();
  for (const [name, paths] of byName) {
    const left = paths.filter((path) => !removed.has(path));
    if (left.length < paths.length && !left.some((path) => MODULE_FILE.test(path))) emptied.set(name, left);
  }
  return emptied;
}
