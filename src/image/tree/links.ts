import { childOf, parentOf } from "../../support/file-names.ts";
import { LIMITS } from "../../support/limits.ts";
import type { Entry } from "./storage.ts";

export interface Route {
  /** The real path of each link on the way, in order. */
  links: string[];
  /** Undefined if the way leads nowhere: through too many links, or to nothing when all must exist. */
  end: string | undefined;
}

export interface Following {
  /** Gets only paths that pass through no link. */
  entry(real: string): Entry | undefined;
  /** The real folder that the path starts in, if not the root. */
  from?: string;
  /** Whether a link that the path names itself stays unresolved. */
  keepsLast?: boolean;
  mustExist?: boolean;
}

/** Follows a path as the device would: an absolute link means the image's own root, and `..` stops there. */
export function followLinks(path: string, { entry, from = "/", keepsLast, mustExist }: Following): Route {
  const links: string[] = [];
  const ahead = path.split("/").reverse();
  let real = from;
  for (let name = ahead.pop(); name !== undefined; name = ahead.pop()) {
    if (name === "" || name === ".") continue;
    const next = name === ".." ? parentOf(real) : childOf(real, name);
    if (keepsLast && ahead.length === 0) return { links, end: next };
    const found = entry(next);
    if (!found && mustExist) return { links, end: undefined };
    if (found?.target === undefined) {
      real = next;
      continue;
    }
    if (links.push(next) > LIMITS.linkDepth || found.target.length > LIMITS.pathBytes) return { links, end: undefined };
    ahead.push(...found.target.split("/").reverse());
    if (found.target.startsWith("/")) real = "/";
  }
  return { links, end: real };
}
