import type { Image } from "../../image/image.ts";
import { baseName, decodeName, encodeName } from "../../support/file-names.ts";
import { lazy } from "../../support/remembered.ts";
import { type Edit, type ListedPackage, unusable } from "../core/records.ts";
import { Mtree } from "./mtree.ts";

/** A prune may change the records of a package that has such a path. */
const PRUNABLE = /\/lib\/(modules|firmware)\/|\.dtbo?$/;

export interface PacmanPackage extends ListedPackage {
  /** Its folder in the database. */
  folder: string;
  architecture: string;
  /** Undefined for a package that came without one. */
  mtree(): Mtree | undefined;
}

/** The lines of one `%NAME%` section of `desc` or `files`. */
function sectionIn(text: string, name: string): string[] {
  const [start, end] = boundsOf(text, name);
  return text.slice(start, end).split("\n").filter(Boolean);
}

/** A section runs from the line after its name to an empty line. One that is missing is empty, at -1. */
function boundsOf(text: string, name: string): [start: number, end: number] {
  const at = `\n${text}`.indexOf(`\n%${name}%\n`);
  if (at < 0) return [-1, -1];
  const start = at + name.length + 3;
  return [start, text.indexOf("\n\n", start - 1) + 1 || text.length];
}

const textOf = (image: Image, path: string): string => decodeName(image.read(path) ?? Buffer.alloc(0));
const pathOf = (line: string): string => `/${line.endsWith("/") ? line.slice(0, -1) : line}`;

/** `isLeftOut` tells the paths that pacman lists although it was told not to extract them. */
export function readPackage(image: Image, folder: string, isLeftOut: (listed: string) => boolean): PacmanPackage {
  const own = `local/${baseName(folder)}`;
  const [, name, version] = /^(.+)-([^-]+-[^-]+)$/.exec(baseName(folder)) ?? [];
  if (!name || !version || !image.stat(`${folder}/files`)) throw unusable(`${own} has no list of files`);
  const text = textOf(image, `${folder}/files`);
  if (!/^(\n*$|%[A-Z]+%\n)/.test(text) || text.includes("\0") || /[^\n]$/.test(text.slice(-1)))
    throw unusable(`${own}/files is damaged`);
  const backups = new Map(sectionIn(text, "BACKUP").map((line) => [`/${line.split("\t")[0]}`, line.split("\t")[1]]));
  const paths = sectionIn(text, "FILES").map(pathOf);
  const mtree = lazy(() => {
    const packed = image.read(`${folder}/mtree`);
    return packed && new Mtree(packed, `${own}/mtree`);
  });
  const isPrunable = paths.some((path) => PRUNABLE.test(path));
  // Damage must show before anything is decided.
  if (isPrunable) mtree();
  const description = textOf(image, `${folder}/desc`);
  const namesIn = (section: string): string[] =>
    sectionIn(description, section).map((line) => line.replace(/[<=>].*/, ""));
  return {
    architecture: sectionIn(description, "ARCH")[0] ?? "any",
    depends: namesIn("DEPENDS"),
    provides: namesIn("PROVIDES"),
    ...{ name, version, folder, mtree },
    paths: isPrunable ? paths.filter((path) => !isLeftOut(path)) : paths,
    configuration: [...backups.keys()],
    digestOf(listed) {
      if (!backups.has(listed)) return mtree()?.digestOf(listed);
      const hex = backups.get(listed);
      return hex ? { algorithm: "md5", hex } : undefined;
    },
  };
}

export function writePackage(image: Image, edit: Edit<PacmanPackage>): void {
  const { folder, mtree } = edit.package;
  const tree = mtree()?.edited(image, edit);
  if (tree) image.write(`${folder}/mtree`, tree);

  const old = textOf(image, `${folder}/files`);
  const text = boundsOf(old, "FILES")[0] < 0 ? `%FILES%\n\n${old}` : old;
  const [start, end] = boundsOf(text, "FILES");
  const kept = sectionIn(text, "FILES").filter((line) => !edit.dropped.has(pathOf(line)));
  const added = edit.added.map((path) => path.slice(1) + (image.lstat(path)?.type === "folder" ? "/" : ""));
  // pacman looks a path up by bisection.
  const lines = [...new Set([...kept, ...added])].map(encodeName).sort(Buffer.compare).map(decodeName);
  image.write(
    `${folder}/files`,
    encodeName(text.slice(0, start) + lines.map((line) => `${line}\n`).join("") + text.slice(end)),
  );
}
