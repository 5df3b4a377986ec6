import { posix } from "node:path";
import type { Image } from "../../image/image.ts";
import { childOf } from "../../support/file-names.ts";
import { fnmatch } from "../../support/fnmatch.ts";
import { LIMITS } from "../../support/limits.ts";
import type { ConfigFile } from "../../syntax/lines.ts";

/** Whatever a path or a glob names, links that lead nowhere too. `onStep` hears how many paths each folder gives. */
export function matchingPaths(image: Image, glob: string, onStep?: (count: number) => void): string[] {
  if (glob.length >= LIMITS.pathBytes / 2) return [];
  if (!/[*?[]/.test(glob)) return image.lstat(`/${glob}`) ? [glob.replace(/^\/*/, "/")] : [];
  let paths = [""];
  for (const part of glob.split("/").filter((name) => name !== "" && name !== ".")) {
    paths = paths.flatMap((folder) => {
      const names = /[*?[]/.test(part) ? image.list(folder) : undefined;
      onStep?.(names?.length ?? 1);
      return (names?.filter((name) => !name.startsWith(".") && fnmatch(part, name)) ?? [part]).map(
        (name) => `${folder}/${name}`,
      );
    });
  }
  return paths.filter((path) => image.lstat(path));
}

/** The real paths of the files among `paths`. A copy of a FAT partition may spell a name in another case. */
export function existing(image: Image, paths: readonly string[]): string[] {
  const spelled = (path: string): string =>
    path.split("/").reduce((folder, part) => {
      const isExact = part === "" || image.lstat(childOf(folder, part));
      const other = isExact ? part : image.list(folder).find((name) => name.toLowerCase() === part.toLowerCase());
      return part === "" ? folder : childOf(folder, other ?? part);
    }, "/");
  const files = paths
    .filter((path) => path.length < 1024 && !path.includes("\0"))
    .map((path) => spelled(posix.normalize(path)))
    .filter((path) => image.stat(path)?.type === "file");
  return [...new Set(files.map((path) => image.realPath(path)))];
}

/** What an editor or a package manager leaves in a folder of scripts, and nothing runs. */
export const isLeftOver = (path: string): boolean => /~$|\.(dpkg-\w+|ucf-\w+|(rpm|pac)(new|save|orig)|swp)$/.test(path);

/** The regular files that the paths or globs name, each with its text. */
export function textFiles(image: Image, ...globs: string[]): ConfigFile[] {
  return globs
    .flatMap((glob) => matchingPaths(image, glob))
    .filter((path) => image.stat(path)?.type === "file")
    .map((path) => ({ path, text: image.readText(path) ?? "" }));
}
