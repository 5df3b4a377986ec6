import { childOf, decodeName, fsPath } from "../../../support/file-names.ts";
import { runTool, type Tool } from "../../../support/tools.ts";
import type { Entry } from "../../tree/storage.ts";

const FIND: Tool = { command: "find", package: "findutils" };
const FIELDS = ["%d", "%f", "%y", "%s", "%m", "%U", "%G", "%l", "%n", "%i"];
const TYPES: Record<string, Entry["type"]> = { f: "file", d: "folder", l: "link" };

/** By the path of each folder, what it holds. */
export type Listings = Map<string, Map<string, Entry>>;

/**
 * Lists the folder `top` of the root at `prefix` with GNU find, but enters no folder named in `skipped`. That takes
 * half as long as asking for each file, and another core does it. It gives nothing if find can't list all.
 */
export async function listTree(prefix: string, top: string, skipped: readonly string[]): Promise<Listings> {
  const cwd = fsPath(prefix + top);
  if (typeof cwd !== "string") return new Map();
  const pruned = skipped.flatMap((name) => ["-name", name, "-prune", "-o"]);
  const args = [".", "-mindepth", "1", "-printf", `${FIELDS.join("\\0")}\\0`, "(", ...pruned, "-true", ")"];
  const listed = await runTool(FIND, args, { cwd, stdio: ["ignore", "pipe", "ignore"] }).catch(() => undefined);
  return listed ? parseTree(decodeName(listed.stdout).split("\0"), top, skipped) : new Map();
}

function parseTree(fields: string[], top: string, skipped: readonly string[]): Listings {
  const open = [{ path: top, entries: new Map<string, Entry>() }];
  const listings: Listings = new Map(open.map(({ path, entries }) => [path, entries]));
  for (let at = 0; at + FIELDS.length <= fields.length; at += FIELDS.length) {
    const depth = Number(fields[at]);
    const name = fields[at + 1] as string;
    const type = TYPES[fields[at + 2] as string] ?? "other";
    const parent = open[depth - 1] as (typeof open)[number];
    parent.entries.set(name, {
      type,
      size: Number(fields[at + 3]),
      mode: Number.parseInt(fields[at + 4] as string, 8),
      uid: Number(fields[at + 5]),
      gid: Number(fields[at + 6]),
      target: type === "link" ? fields[at + 7] : undefined,
      inode:
        type === "file" && fields[at + 8] !== "1"
          ? { id: Number(fields[at + 9]), names: Number(fields[at + 8]) }
          : undefined,
    });
    if (type !== "folder" || skipped.includes(name)) continue;
    const folder = { path: childOf(parent.path, name), entries: new Map<string, Entry>() };
    open[depth] = folder;
    listings.set(folder.path, folder.entries);
  }
  return listings;
}
