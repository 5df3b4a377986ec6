import type { Image } from "../../image/image.ts";
import { type Algorithm, hexDigest } from "../../support/digest.ts";
import { decodeName, encodeName } from "../../support/file-names.ts";
import { LIMITS } from "../../support/limits.ts";
import { type Digest, type Edit, type ListedPackage, unusable } from "./records.ts";

/** A kind of file that has a line for each of a package's paths. */
export interface PathList {
  pathOf(line: string): string;
  /** The line of a path that is listed anew, or that replaces `old`. Undefined where such a path has none. */
  lineFor(path: string, old?: string): string | undefined;
}

/** Absolute, and with no slash at the end. */
export const cleanPath = (path: string): string =>
  /^[^/]|\/(\.?\/|\.?$)/.test(path) ? `/${path}/`.replace(/\/(\.?\/)+/g, "/").replace(/(?<=.)\/$/, "") : path;

/** The lines with their ends, so that they join to the same bytes. Undefined if there is no such file. */
export function readRecordLines(image: Image, file: string): string[] | undefined {
  const bytes = image.read(file);
  if (bytes?.includes(0)) throw unusable(`${file} is not text`);
  return bytes && (decodeName(bytes).match(/[^\n]*\n|[^\n]+/g) ?? []);
}

const withoutEnd = (line: string): string => line.replace(/\r?\n$/, "");

/** Each line that isn't blank, by its path. */
export function readPathList(image: Image, file: string, { pathOf }: PathList): Map<string, string> {
  const lines = (readRecordLines(image, file) ?? []).map(withoutEnd).filter(Boolean);
  return new Map(lines.map((line) => [pathOf(line), line]));
}

/** Edits such a file, if there is one. Other lines keep their bytes and order, and a sorted list stays sorted. */
export function editPathList(image: Image, file: string, kind: PathList, edit: Edit<ListedPackage>): void {
  const lines = readRecordLines(image, file)?.map((text) => ({ text, path: kind.pathOf(withoutEnd(text)) }));
  if (!lines) return;
  const renewed = new Set([...edit.rewritten, ...edit.added]);
  const kept = lines.filter(({ path }) => !edit.dropped.has(path));
  for (const line of kept.filter(({ path }) => renewed.has(path))) {
    const old = withoutEnd(line.text);
    line.text = (kind.lineFor(line.path, old) ?? old) + line.text.slice(old.length);
  }
  const listed = new Set(kept.map(({ path }) => path));
  const added = edit.added.flatMap((path) => {
    const text = listed.has(path) ? undefined : kind.lineFor(path);
    return text === undefined ? [] : { text: `${text}\n`, path };
  });
  const all = [...kept, ...added];
  if (kept.every(({ path }, at) => (kept[at - 1]?.path ?? "") <= path)) all.sort((a, b) => (a.path < b.path ? -1 : 1));
  const texts = all.map(({ text }, at) => (text.endsWith("\n") || at === all.length - 1 ? text : `${text}\n`));
  image.write(file, encodeName(texts.join("")));
}

/** A list as md5sum or sha256sum prints it. `root` is what its paths start with. */
export function sumsList(
  image: Image,
  algorithm: Algorithm,
  root: "" | "/",
): PathList & { digestIn(line: string): Digest } {
  const sumIn = (line: string): string => /^\S*/.exec(line)?.[0] as string;
  return {
    pathOf: (line) => cleanPath(line.replace(/^\S*[ \t]+\*?/, "")),
    digestIn: (line) => ({ algorithm, hex: sumIn(line).toLowerCase() }),
    lineFor(path, old = `  ${root}${path.slice(1)}`) {
      if (image.lstat(path)?.type !== "file") return undefined;
      return hexDigest(algorithm, image.read(path, LIMITS.moduleBytes) as Buffer) + old.slice(sumIn(old).length);
    },
  };
}
