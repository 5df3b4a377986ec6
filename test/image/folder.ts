import { Image } from "../../src/image/image.ts";
import { withImage } from "../../src/image/open.ts";
import { Listing } from "../../src/image/tree/listing.ts";
import { scratch } from "../support/system.ts";
import { put } from "../support/tree.ts";

const FILES = {
  "etc/file": "old",
  "one/file": "first",
  "two/file": "second",
  current: { link: "one" },
  "links/current": { link: "../one" },
};

export const warn = () => {};

/** A new folder with these files (see `put`), or with a few files and links to their folders. */
export function folderOf(files = FILES) {
  const root = scratch();
  put(root, files);
  return root;
}

/** Opens a folder to be changed, and gives `use` the image and the folder's path. */
export const inFolder = (use, root = folderOf()) =>
  withImage(root, { write: true, warn }, async (image) => use(image, root));

/** An image of empty files with these entries, such as no user could make. `more` adds to what its storage can do. */
export function listedImage(entries, more = {}) {
  const listing = new Listing("listed");
  for (const [path, entry] of Object.entries(entries)) listing.add(path, { size: 0, ...entry });
  const storage = {
    entry: (path) => listing.entry(path),
    children: (path) => listing.children(path),
    content: () => Buffer.alloc(0),
  };
  return new Image({ ...storage, ...more }, "listed", { name: "listing" });
}
