import { readdirSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import picomatch from "picomatch/posix";
import { byText } from "./text.ts";

const OPTIONS = { nonegate: true, noextglob: true };

/** The sorted paths of the host that a glob matches, from `folder` on. As in a shell, a star skips hidden names. */
export function globMatches(glob: string, folder: string): string[] {
  const { base, glob: rest } = picomatch.scan(glob, { ...OPTIONS, noparen: true, unescape: true });
  if (rest === "") return [];
  const [top, pattern] = [resolve(folder, base), rest.replace(/\/+$/, "")];
  // To picomatch, parentheses would be a group.
  const matches = picomatch(pattern.replace(/(?<!\\)[()|]/g, "\\$&"), OPTIONS);
  const depth = pattern.includes("**") ? Number.POSITIVE_INFINITY : pattern.split("/").length;
  return pathsBelow(top, depth)
    .filter((path) => matches(path))
    .sort(byText)
    .map((path) => join(top, path));
}

/** With no end to the depth, a link could lead round in a circle, so none is followed then. */
function pathsBelow(folder: string, depth: number): string[] {
  if (depth === 0 || !statSync(folder, { throwIfNoEntry: false })?.isDirectory()) return [];
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const isEntered = entry.isDirectory() || (entry.isSymbolicLink() && Number.isFinite(depth));
    const below = isEntered ? pathsBelow(join(folder, entry.name), depth - 1) : [];
    return [entry.name, ...below.map((path) => `${entry.name}/${path}`)];
  });
}
