import type { Image } from "../../image/image.ts";
import { hexDigest } from "../../support/digest.ts";
import { decodeName, encodeName } from "../../support/file-names.ts";
import type { Inventory } from "../core/database.ts";
import { ADMIN_FOLDER } from "./status.ts";

export const INFO_FOLDER = `${ADMIN_FOLDER}/info`;

/** What dpkg has on record about one package's files. */
export interface PackageFiles {
  /** The package's name in the info folder, perhaps with `:architecture`. */
  infoName: string;
  /** The lines of its .list. */
  paths: string[];
  /** Where a listed path really is: dpkg says /lib/modules where that is a link, and knows of diversions. */
  locate(listed: string): string;
}

export function readLines(image: Image, path: string): string[] {
  const bytes = image.read(path);
  return bytes ? decodeName(bytes).split("\n").filter(Boolean) : [];
}

export function writeLines(image: Image, path: string, lines: readonly string[]): void {
  image.write(path, encodeName(lines.map((line) => `${line}\n`).join("")));
}

export const infoFile = (infoName: string, kind: "list" | "md5sums"): string => `${INFO_FOLDER}/${infoName}.${kind}`;

/** The packages that have a list of files. */
export function infoNames(image: Image): string[] {
  return image.list(INFO_FOLDER).flatMap((file) => (file.endsWith(".list") ? file.slice(0, -".list".length) : []));
}

export function readList(image: Image, infoName: string): string[] {
  return readLines(image, infoFile(infoName, "list"));
}

/** The packages whose list has one of `hints` in it, such as `/modules/`. With no hints, all. */
export function packageFiles(image: Image, hints?: readonly string[]): PackageFiles[] {
  const diversions = readDiversions(image);
  const before = image.original();
  return infoNames(image).flatMap((infoName) => {
    const bytes = image.read(infoFile(infoName, "list"));
    if (!bytes || (hints && !hints.some((hint) => bytes.includes(hint)))) return [];
    const locate = (listed: string): string => {
      const diversion = diversions.get(listed);
      return before.locate(diversion && diversion.by !== infoName.split(":")[0] ? diversion.to : listed);
    };
    return [{ infoName, paths: readList(image, infoName), locate }];
  });
}

function readDiversions(image: Image): Map<string, { to: string; by: string }> {
  const lines = readLines(image, `${ADMIN_FOLDER}/diversions`);
  const diversions = new Map<string, { to: string; by: string }>();
  for (let at = 0; at + 2 < lines.length; at += 3) {
    const [from, to, by] = lines.slice(at, at + 3) as [string, string, string];
    diversions.set(from, { to, by });
  }
  return diversions;
}

/** A line of .md5sums is the sum, two spaces, and the path without its first slash. */
export function md5sumsPath(line: string): string {
  return `/${line.slice(34).replace(/^\.?\//, "")}`;
}

export async function md5sumsLine(listed: string, data: Buffer): Promise<string> {
  const { createHash } = await import("node:crypto");
  return `${createHash("md5").update(data).digest("hex")}  ${listed.slice(1)}`;
}

/** A path that is reached through another link than those of a merged /usr counts as no package's, which only reads more. */
export function readInventory(image: Image, ignored: RegExp): Inventory | undefined {
  const status = image.read(`${ADMIN_FOLDER}/status`);
  const names = infoNames(image);
  if (!status || names.length === 0) return undefined;
  const lists = names.map((name) => decodeName(image.read(infoFile(name, "list")) ?? Buffer.alloc(0)));
  const listed = new Set(lists.join("\n").match(new RegExp(`^(?!${ignored.source}).+`, "gm")));
  const conffiles = decodeName(status).matchAll(/^ (\/.+) ([\da-f]{32})(?: [a-z-]+)*$/gm);
  const sums = new Map(Array.from(conffiles, ([, path, sum]) => [path, sum]));
  return {
    has: (path) => listed.has(path) || (/^\/usr\/(s?bin|lib)/.test(path) && listed.has(path.slice("/usr".length))),
    changeOf: (path) => (sums.has(path) ? (bytes) => hexDigest("md5", bytes) !== sums.get(path) : undefined),
  };
}
