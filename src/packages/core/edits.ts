import type { Image } from "../../image/image.ts";
import { INDEX_FILE } from "../../modules/names.ts";
import { hexDigest } from "../../support/digest.ts";
import { baseName, childOf, parentOf } from "../../support/file-names.ts";
import { LIMITS } from "../../support/limits.ts";
import type { RestoredFiles } from "./database.ts";
import type { Digest, Edit, ListedPackage } from "./records.ts";

export function hasDigest(bytes: Buffer, { algorithm, hex }: Digest): boolean {
  return hexDigest(algorithm, bytes).startsWith(hex);
}

/**
 * What the packages' records need for the changes below `folders`, and for what a run that was cut short left undone.
 * A folder that a package ships empty, such as `weak-updates`, is put back instead.
 */
export function editsForChanges<P extends ListedPackage>(
  image: Image,
  packages: readonly P[],
  folders: readonly string[],
): Edit<P>[] {
  const before = image.original();
  const { writes, removals } = image.changes();
  const written = new Set(writes.map(({ path }) => path));
  const removed = new Set(removals.map(({ path }) => path));
  const isInScope = (real: string): boolean => folders.some((folder) => real.startsWith(`${folder}/`));
  const hints = folders.map((folder) => `/${baseName(folder)}/`);
  const concerned = packages
    .filter(({ paths }) => paths.some((path) => hints.some((hint) => `${path}/`.includes(hint))))
    .map((each) => ({ each, places: each.paths.map((listed) => ({ listed, real: before.locate(listed) })) }));

  for (const { real } of concerned.flatMap(({ places }) => places)) {
    const wasEmpty = removed.has(real) && before.lstat(real)?.type === "folder" && before.list(real).length === 0;
    if (wasEmpty && isInScope(real)) image.makeFolder(real);
  }

  return concerned.flatMap(({ each, places }) => {
    const dropped = new Set<string>();
    const rewritten: string[] = [];
    for (const { listed, real } of places) {
      if (!removed.has(real) && !isInScope(real)) continue;
      const type = image.lstat(real)?.type;
      if (!type) dropped.add(listed);
      if (type !== "file") continue;
      const digest = INDEX_FILE.test(baseName(real)) ? each.digestOf?.(listed) : undefined;
      if (written.has(real) || (digest && !hasDigest(image.read(real, LIMITS.moduleBytes) as Buffer, digest)))
        rewritten.push(listed);
    }
    return dropped.size + rewritten.length > 0 ? [{ package: each, dropped, rewritten, added: [] }] : [];
  });
}

/** Files come back, with their folders, to each package that knows of them, and else to the one that is named. */
export function editsForRestored<P extends ListedPackage>(
  image: Image,
  packages: readonly P[],
  restored: readonly RestoredFiles[],
): Edit<P>[] {
  const back = new Set<string>();
  for (const path of restored.flatMap(({ paths }) => paths))
    for (let real = image.locate(path); real !== "/" && !back.has(real); real = parentOf(real)) back.add(real);
  const names = new Set(Array.from(back, baseName));
  const isBack = (listed: string): boolean => names.has(baseName(listed)) && back.has(image.locate(listed));

  return packages.flatMap((each) => {
    const own = restored.filter(({ name }) => name === each.name).flatMap(({ paths }) => paths);
    const added = each.absent?.filter(isBack) ?? unlisted(image, each, own);
    return added.length > 0 ? [{ package: each, dropped: new Set<string>(), rewritten: [], added }] : [];
  });
}

/** Those of some paths and of their folders that a package doesn't list, spelled as it would: with or without /usr. */
function unlisted(image: Image, { paths: listed }: ListedPackage, paths: readonly string[]): string[] {
  if (paths.length === 0) return [];
  const spellings = new Map([["/", "/"]]);
  for (const path of listed) {
    spellings.set(image.locate(path), path);
    for (let above = parentOf(path); !spellings.has(image.realPath(above)); above = parentOf(above))
      spellings.set(image.realPath(above), above);
  }
  const added: string[] = [];
  const spell = (real: string): string => {
    const known = spellings.get(real);
    if (known !== undefined) return known;
    const path = childOf(spell(parentOf(real)), baseName(real));
    spellings.set(real, path);
    added.push(path);
    return path;
  };
  for (const path of paths) spell(image.locate(path));
  return added;
}
