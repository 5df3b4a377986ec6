import { childOf, parentOf } from "../../support/file-names.ts";
import type { Image } from "../tree/image.ts";
import { filesOfSaved } from "./docker-save.ts";
import { blobsOf, readIndex } from "./oci-index.ts";
import type { Store } from "./store.ts";

/** What `docker save` and its like call a configuration, a layer or a layer's folder. */
export const NAMED_BY_DIGEST = /^(sha256:)?[0-9a-f]{64}(\.json|\.tar(\.\w+)?)?$/;
/** What a killed run may leave in a folder, with the name that it was to get. */
export const LEFTOVER = /(?<=^|\/)\.([^/]+)\.kmodtrim-(?:new|tmp)(?:\/.*)?$/;

/** Removes the blobs, and those of the `old` paths, that no image leads to any more. */
export function sweep(store: Store, old: readonly string[]): void {
  const { files } = store;
  const used = new Set<string>();
  for (const path of [...blobsOf(readIndex(store)), ...filesOfSaved(store)]) {
    const { links, end } = files.route(store.place(path));
    for (const step of end === undefined ? links : [...links, end])
      for (let above = step; !used.has(above); above = parentOf(above)) used.add(above);
  }
  const blobs = files.realPath(store.place("blobs"));
  const parts = [...(files.lstat(store.place("blobs"))?.type === "folder" ? files.walk(blobs) : [])].flatMap(
    ([path, { type }]) => (type === "folder" && parentOf(path) === blobs ? [] : path),
  );
  const top = files.realPath(store.place(""));
  const loose = files.list(top).flatMap((name) => (NAMED_BY_DIGEST.test(name) ? childOf(top, name) : []));
  const named = old.map((path) => files.locate(store.place(path)));
  removeAll(
    files,
    [...parts, ...loose, ...named].filter((path) => !used.has(path)),
  );
}

/** What is written stays. So does its leftover, which the commit clears by itself. */
export function removeAll(files: Image, paths: readonly string[]): void {
  const written = new Set(files.changes().writes.map(({ path }) => path));
  for (const path of paths) if (!written.has(path.replace(LEFTOVER, "$1"))) files.remove(path);
}
