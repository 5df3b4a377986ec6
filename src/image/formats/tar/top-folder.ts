import { MODULE_ROOTS } from "../../../support/module-roots.ts";

const MOST_DEPTH = 32;

const namesIn = (path: string): string[] => path.split("/").filter((name) => name !== "" && name !== ".");

/**
 * The folder that is the image's root, when a tar was made from above it, as by `tar -cf in.tar build/rootfs`.
 * `paths` are the members' names. All must lie in that folder, or be a folder on the way to it.
 */
export function topFolderOf(paths: readonly string[]): string | undefined {
  let shared: string[] | undefined;
  let isBranched = false;
  for (const path of paths) {
    const names = namesIn(path);
    const differing = shared ? shared.findIndex((name, at) => at < names.length && names[at] !== name) : -1;
    if (differing === 0) return undefined;
    if (differing > 0) [shared, isBranched] = [names.slice(0, differing), true];
    else if (!isBranched && names.length > (shared?.length ?? 0)) shared = names;
  }
  const clean = paths.map((path) => `${namesIn(path).join("/")}/`);
  // The outermost root wins, so that a tar of nothing but usr/lib/modules is not taken to start at usr.
  for (let depth = 0; shared && depth <= Math.min(shared.length, MOST_DEPTH); depth++) {
    const top = shared.slice(0, depth).join("/");
    const marks = MODULE_ROOTS.map((folder) => `${top}${folder}/`.replace(/^\//, ""));
    if (clean.some((path) => marks.some((mark) => path.startsWith(mark)))) return top || undefined;
    if (shared[depth] === "..") break;
  }
  return undefined;
}

/** A member's name below `top`; undefined for one that lies elsewhere. */
export function below(top: string | undefined, path: string): string | undefined {
  if (top === undefined) return path;
  const clean = `${namesIn(path).join("/")}/`;
  return clean.startsWith(`${top}/`) ? clean.slice(top.length + 1) : undefined;
}
