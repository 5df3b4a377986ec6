import { readFileSync } from "node:fs";
import { join } from "node:path";
import { put } from "../support/tree.ts";
import { storedRoot } from "./root.ts";

export const pathOf = (name) => join(import.meta.dirname, "format-1", name);
export const released = (name) => readFileSync(pathOf(name), "utf8");
export const textIn = (root, path) => readFileSync(join(root, path), "utf8");

/** The stored root, with released files at these paths. */
export async function rootWith(files) {
  const root = await storedRoot();
  put(root, Object.fromEntries(Object.entries(files).map(([path, name]) => [path, released(name)])));
  return root;
}
