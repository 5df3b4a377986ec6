import { createHash } from "node:crypto";
import { childOf } from "../../../support/file-names.ts";
import { FLAG, type Inode } from "./inodes.ts";
import type { ExtTree } from "./tree.ts";

/** A hash of every name and every file's bytes, wherever their blocks lie. An encrypted folder is passed over. */
export function contentDigest(tree: ExtTree): string {
  const { inodes } = tree;
  const hash = createHash("sha1");
  const paths = ["/"];
  for (const path of paths) {
    const inode = tree.inode(path) as Inode;
    const { type, target = "" } = tree.entry(path) ?? {};
    hash.update(`${path}\0${target}\0`);
    if (type === "folder" && !(inode.flags & FLAG.encrypted)) {
      for (const name of tree.children(path).sort()) paths.push(childOf(path, name));
    }
    if (type !== "file") continue;
    for (const { physical, count } of inodes.runs(inode)) {
      for (let block = physical; block < physical + count; block++) hash.update(inodes.block(block));
    }
  }
  return hash.digest("hex");
}
