import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { withImage } from "../../src/image/open.ts";
import { must, scratch } from "../support/system.ts";
import { put } from "../support/tree.ts";

const FILES = {
  "etc/file": "old",
  "one/file": "first",
  "two/file": "second",
  current: { link: "one" },
  "links/current": { link: "../one" },
};
const warn = () => {};

function folderOf(files = FILES) {
  const root = scratch();
  put(root, files);
  return root;
}

const inFolder = (use, root = folderOf()) => withImage(root, { write: true, warn }, async (image) => use(image, root));
const written = (image) => image.changes().writes.map(({ path }) => path);

describe("a write of the same bytes", () => {
  test.for([undefined, 0o644])("with the mode %s is no change", (mode) =>
    inFolder((image) => {
      image.write("/etc/file", "old", mode);
      expect(written(image)).toEqual([]);
    }),
  );

  test("with another mode changes a folder's file", () =>
    inFolder(async (image, root) => {
      image.write("/etc/file", "old", 0o755);
      expect(image.stat("/etc/file").mode).toBe(0o755);
      await image.commit();
      expect(statSync(join(root, "etc/file")).mode & 0o7777).toBe(0o755);
      expect(readFileSync(join(root, "etc/file"), "utf8")).toBe("old");
    }));

  test("with another mode changes a tar's member", async () => {
    const tar = join(scratch(), "root.tar");
    await must("tar", ["-C", folderOf(), "-cf", tar, "."]);
    await withImage(tar, { write: true, output: tar, warn }, (image) => {
      image.write("/etc/file", "old", 0o600);
      return image.commit();
    });
    expect(await must("tar", ["-tvf", tar, "./etc/file"])).toMatch(/^-rw------- .*\n$/);
  });
});

describe("a path that was read through a link", () => {
  test.for([
    ["the link", "/current", "/current/file"],
    ["the link's folder", "/links", "/links/current/file"],
  ])("leads nowhere once %s is removed", ([, removed, path]) =>
    inFolder((image) => {
      expect(image.readText(path)).toBe("first");
      image.remove(removed);
      expect([image.realPath(path), image.stat(path)]).toEqual([path, undefined]);
    }),
  );

  test("is written in a new folder once the link is removed, and not over what it led to", () =>
    inFolder((image) => {
      expect(image.readText("/current/file")).toBe("first");
      image.remove("/current");
      image.write("/current/file", "new");
      expect(written(image)).toEqual(["/current", "/current/file"]);
      expect(image.readText("/one/file")).toBe("first");
    }));

  test("follows the link that replaces it", () =>
    inFolder((image) => {
      expect(image.readText("/current/file")).toBe("first");
      image.symlink("/current", "two");
      expect(image.readText("/current/file")).toBe("second");
    }));
});
