import type { Image } from "../../image/image.ts";
import { baseName, childOf, parentOf } from "../../support/file-names.ts";
import {
  infoFile,
  md5sumsLine,
  md5sumsPath,
  type PackageFiles,
  packageFiles,
  readLines,
  readList,
  writeLines,
} from "./lists.ts";
import { Status } from "./status.ts";

/** Installed-Size stays as it is: apt hashes it to identify a version, and would reinstall the package. */
export const PRUNED_FIELD = "X-Kmodtrim-Pruned";

/** Gives the packages whose records changed. */
export async function recordChanges(image: Image, folders: readonly string[]): Promise<string[]> {
  const status = Status.read(image);
  if (!status || folders.length === 0) return [];
  const isInScope = (real: string): boolean => folders.some((folder) => real.startsWith(`${folder}/`));
  const { writes, removals } = image.changes();
  const removed = new Set(removals.map(({ path }) => path));
  const written = new Map(
    writes.filter(({ path, entry }) => isInScope(path) && entry.type === "file").map(({ path, data }) => [path, data]),
  );
  const isGone = (real: string): boolean => removed.has(real) || (isInScope(real) && !image.lstat(real));
  const before = image.original();

  const edits: { files: PackageFiles; gone: Set<string>; rewritten: Map<string, Buffer> }[] = [];
  const hints = folders.map((folder) => `/${baseName(folder)}/`);
  for (const files of packageFiles(image, hints)) {
    const gone = new Set<string>();
    const rewritten = new Map<string, Buffer>();
    let lostFile = false;
    for (const listed of files.paths) {
      const real = files.locate(listed);
      const data = written.get(real);
      if (data) rewritten.set(listed, data);
      else if (isGone(real)) {
        gone.add(listed);
        lostFile ||= before.lstat(real)?.type !== "folder";
      }
    }
    if (gone.size + rewritten.size > 0) edits.push({ files, gone, rewritten });
    if (lostFile) for (const stanza of status.find(files.infoName)) stanza.setField(PRUNED_FIELD, "yes");
  }

  // The list is what leads a rerun to the package, so it is written last.
  status.save();
  for (const { files, gone, rewritten } of edits) {
    await editSums(image, infoFile(files.infoName, "md5sums"), gone, rewritten);
    const left = files.paths.filter((listed) => !gone.has(listed));
    writeLines(image, infoFile(files.infoName, "list"), left);
  }
  return edits.map(({ files }) => files.infoName);
}

async function editSums(image: Image, path: string, gone: Set<string>, rewritten: Map<string, Buffer>): Promise<void> {
  if (!image.stat(path)) return;
  const lines: string[] = [];
  for (const line of readLines(image, path)) {
    const listed = md5sumsPath(line);
    const data = rewritten.get(listed);
    if (!gone.has(listed)) lines.push(data ? await md5sumsLine(listed, data) : line);
  }
  writeLines(image, path, lines);
}

/** A package that is whole once more loses its mark. */
export async function recordRestored(
  image: Image,
  name: string,
  paths: readonly string[],
  isWhole: boolean,
): Promise<void> {
  if (!image.stat(infoFile(name, "list"))) return;
  // The package has its own spelling of a folder, with or without /usr.
  const spellings = new Map(
    readList(image, name)
      .reverse()
      .map((listed) => [image.locate(listed), listed]),
  );
  const spelled = (path: string): string =>
    path === "/" ? path : (spellings.get(image.locate(path)) ?? childOf(spelled(parentOf(path)), baseName(path)));
  await addToPackage(image, name, paths.map(spelled));
  const status = isWhole ? Status.read(image) : undefined;
  for (const stanza of status?.find(name) ?? []) stanza.setField(PRUNED_FIELD, undefined);
  status?.save();
}

/** Adds files of the image, spelled as the package spells them, to its .list and .md5sums. */
export async function addToPackage(image: Image, infoName: string, listedPaths: readonly string[]): Promise<void> {
  const [listFile, sumsFile] = [infoFile(infoName, "list"), infoFile(infoName, "md5sums")];
  const list = new Set(readLines(image, listFile));
  const sums = new Map(readLines(image, sumsFile).map((line) => [md5sumsPath(line), line]));
  // dpkg removes in reverse order, so a folder must come before what it holds.
  const add = (path: string): void => {
    if (path !== "/" && !list.has(path)) add(parentOf(path));
    list.add(path === "/" ? "/." : path);
  };
  for (const listed of listedPaths) {
    add(listed);
    const data = image.lstat(listed)?.type === "file" ? image.read(listed, Number.POSITIVE_INFINITY) : undefined;
    if (data) sums.set(listed, await md5sumsLine(listed, data));
  }
  writeLines(image, sumsFile, [...sums.values()]);
  writeLines(image, listFile, [...list]);
}
