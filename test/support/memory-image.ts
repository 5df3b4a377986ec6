import { DIRECTORY } from "../../src/image/formats/directory/storage.ts";
import { Image } from "../../src/image/image.ts";
import { Listing } from "../../src/image/tree/listing.ts";

/** An image of `{ "/absolute/path": content }` that touches no disk. */
export function memoryImage(files = {}) {
  const listing = new Listing("memory");
  const content = (path) => Buffer.from(files[path]);
  for (const path of Object.keys(files))
    listing.add(path, { type: "file", size: content(path).length, mode: 0o755, uid: 0, gid: 0 });
  return new Image(
    { entry: (path) => listing.entry(path), children: (path) => listing.children(path), content },
    "memory",
    DIRECTORY,
  );
}
