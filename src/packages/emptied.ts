import type { Image } from "../image/image.ts";
import { moduleName } from "../modules/names.ts";
import { readRemoved } from "../modules/removed.ts";
import type { EmptiedPackage } from "../support/results.ts";
import { byText, meaningfulLines, sortedSet } from "../support/text.ts";
import type { InstalledPackage, PackageDatabase } from "./core/database.ts";
import { dependenciesAmong, isModule, YOCTO_MODULE } from "./core/split.ts";

/** What a package of modules may have besides, and the device doesn't miss. */
const PAPERS = /^\/usr\/share\/(doc|licenses|lintian|man)\/|\/lib\/(\.build-id|apk\/packages|upgrade\/keep\.d)\//;
const MODULE_SETTINGS = /\/(modules|modules-boot|modules-load|modprobe)\.d\/[^/]+$/;

/** What a prune decided for one kernel. */
interface Parted {
  kept: readonly { name: string }[];
  removed: readonly { file: string }[];
}

/**
 * The packages that had modules, and have nothing of use once the removed ones are gone. Ask before `recordChanges`,
 * which takes the modules off the lists.
 */
export function emptiedPackages(image: Image, database: PackageDatabase, kernels: readonly Parted[]): EmptiedPackage[] {
  const removed = new Set(kernels.flatMap((kernel) => kernel.removed.map(({ file }) => file)));
  const kept = new Set(kernels.flatMap((kernel) => kernel.kept.map(({ name }) => name)));
  const isOfUse = (path: string): boolean => {
    const real = image.locate(path);
    if (removed.has(real) || PAPERS.test(path) || [undefined, "folder"].includes(image.lstat(real)?.type)) return false;
    if (!MODULE_SETTINGS.test(path)) return image.stat(real)?.type !== "folder";
    const words = meaningfulLines(image.readText(real) ?? "").flatMap(({ text }) => text.split(/\s+/));
    return words.some((word) => kept.has(moduleName(word)));
  };
  const earlier = new Set(readRemoved(image).map(({ owner }) => owner));
  const isEmptied = ({ name, paths, absent = [] }: InstalledPackage): boolean =>
    (YOCTO_MODULE.test(name) || earlier.has(name) || paths.some(isModule) || absent.some(isModule)) &&
    !paths.some(isOfUse);
  // Most kernels are one package, and then no more is read.
  if (!database.installed(".ko").some((each) => YOCTO_MODULE.test(each.name) || isEmptied(each))) return [];

  const packages = database.installed();
  const emptied = new Map(packages.filter(isEmptied).map((each): [InstalledPackage, string[]] => [each, []]));
  const dependenciesOf = dependenciesAmong([...emptied.keys()]);
  for (const keeper of packages.filter((each) => !emptied.has(each)))
    for (const dependency of dependenciesOf(keeper)) emptied.get(dependency)?.push(keeper.name);
  return Array.from(emptied, ([{ name }, neededBy]) => ({ name, neededBy: sortedSet(neededBy) })).sort((a, b) =>
    byText(a.name, b.name),
  );
}
