import { readdirSync, readFileSync, readlinkSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { withImage } from "../../src/image/open.ts";
import { must, scratch } from "../support/system.ts";
import { folderOf, inFolder, listedImage, warn } from "./folder.ts";

const written = (image) => image.changes().writes.map(({ path }) => path);
const removed = (image) => image.changes().removals.map(({ path }) => path);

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

describe("a write", () => {
  test.for([
    ["as many other bytes", "new"],
    ["the start of the old bytes", "ol"],
    ["nothing", ""],
    ["a buffer", Buffer.from([0xff, 0, 0xfe])],
  ])("of %s shows at once, and is on disk only after the commit", ([, content]) =>
    inFolder(async (image, root) => {
      image.write("/etc/file", content);
      expect([image.read("/etc/file"), image.stat("/etc/file").size]).toEqual([Buffer.from(content), content.length]);
      expect([image.hostFile("/etc/file"), image.original().readText("/etc/file")]).toEqual([undefined, "old"]);
      expect(readFileSync(join(root, "etc/file"), "utf8")).toBe("old");
      expect(await image.commit()).toEqual([]);
      expect(readFileSync(join(root, "etc/file"))).toEqual(Buffer.from(content));
    }),
  );

  test("of the stored bytes takes back an earlier write or removal", () =>
    inFolder((image) => {
      image.write("/etc/file", "new");
      image.remove("/one/file");
      image.write("/etc/file", "old");
      image.write("/one/file", "first");
      expect([written(image), removed(image), image.writeCount]).toEqual([[], [], 0]);
      expect([image.list("/etc"), image.list("/one")]).toEqual([["file"], ["file"]]);
    }));

  test("keeps a replaced file's owner and mode, and gives a new one its folder's owner", () => {
    const image = listedImage({
      "/home": { type: "folder", mode: 0o700, uid: 7, gid: 8 },
      "/home/old": { type: "file", mode: 0o4750, uid: 1, gid: 2 },
    });
    for (const path of ["/home/old", "/home/deep/new"]) image.write(path, "text");
    expect(image.changes().writes.map(({ path, entry }) => [path, entry])).toEqual([
      ["/home/old", { type: "file", size: 4, mode: 0o4750, uid: 1, gid: 2 }],
      ["/home/deep", { type: "folder", size: 0, mode: 0o755, uid: 7, gid: 8 }],
      ["/home/deep/new", { type: "file", size: 4, mode: 0o644, uid: 7, gid: 8 }],
    ]);
  });

  test("through a link changes what it leads to", () =>
    inFolder((image) => {
      image.write("/links/current/file", "new");
      expect(written(image)).toEqual(["/one/file"]);
    }));

  test("of a new file shows in every listing, and is new", () =>
    inFolder(async (image) => {
      await image.preload("/one", []);
      for (const path of ["/one/added", "/one/file"]) image.write(path, "new");
      expect(image.list("/one")).toEqual(["added", "file"]);
      expect(image.entriesIn("/one")).toEqual(
        new Map(["added", "file"].map((name) => [name, image.stat(`/one/${name}`)])),
      );
      expect(["/one/added", "/one/file", "/two/file", "/absent"].filter((path) => image.isNew(path))).toEqual([
        "/one/added",
      ]);
      expect(image.writeCount).toBe(2);
    }));

  test.for([
    ["a file over a folder", (image) => image.write("/one", ""), "/one is not a regular file"],
    ["a file below a file", (image) => image.write("/etc/file/below", ""), "/etc/file is not a folder"],
    ["a folder over a file", (image) => image.makeFolder("/etc/file"), "/etc/file is not a folder"],
    ["a link over a folder", (image) => image.symlink("/one", "two"), "/one is a folder"],
  ])("of %s is refused, and notes nothing", ([, change, message]) =>
    inFolder((image, root) => {
      expect(() => change(image)).toFailWith(root + message);
      expect([written(image), removed(image)]).toEqual([[], []]);
    }),
  );
});

test.for([
  ["is there already", "/current", "one", []],
  ["leads elsewhere", "/current", "two", ["/current"]],
  ["takes a file's place", "/etc/file", "/two", ["/etc/file"]],
  ["is new", "/new/link", "../two", ["/new", "/new/link"]],
])("a link that %s is written only if it differs", ([, path, target, writes]) =>
  inFolder(async (image, root) => {
    image.symlink(path, target);
    expect(written(image)).toEqual(writes);
    await image.commit();
    expect(readlinkSync(join(root, path))).toBe(target);
  }),
);

describe("a removal", () => {
  test.for([
    ["a file", "/etc/file", ["/etc/file"]],
    ["a link, and not what it leads to", "/current", ["/current"]],
    ["a file behind a link", "/current/file", ["/one/file"]],
    ["a folder after what it holds", "/one", ["/one/file", "/one"]],
    ["a folder with a link, and not what that leads to", "/links", ["/links/current", "/links"]],
    ["nothing", "/absent", []],
  ])("takes %s", ([, path, removals]) =>
    inFolder(async (image, root) => {
      const others = [...image.walk("/").keys()].filter((each) => !removals.includes(each));
      await image.preload("/", []);
      image.remove(path);
      expect([removed(image), image.lstat(path)]).toEqual([removals, undefined]);
      expect([...image.walk("/").keys()]).toEqual(others);
      expect([...image.entriesIn("/").keys()].sort()).toEqual(image.list("/"));
      await image.commit();
      expect(readdirSync(root).sort()).toEqual(image.list("/"));
    }),
  );

  test("of what was only written leaves nothing to do", () =>
    inFolder((image) => {
      const before = image.list("/");
      image.write("/new/file", "text");
      image.remove("/new");
      expect([written(image), removed(image), image.list("/")]).toEqual([[], [], before]);
    }));

  test("shows beside a write", () =>
    inFolder((image) => {
      image.write("/etc/file", "new");
      image.remove("/one/file");
      expect([image.stat("/etc/file").size, image.stat("/one/file")]).toEqual([3, undefined]);
    }));

  test("of a rewritten file drops the write", () =>
    inFolder((image) => {
      image.write("/etc/file", "new");
      image.remove("/etc/file");
      expect([written(image), removed(image), image.list("/etc")]).toEqual([[], ["/etc/file"], []]);
    }));

  test("in turns puts each group before the next, and before what is removed later", () =>
    inFolder((image) => {
      image.removeInTurns([["/current", "/links/current"], ["/one/file"]]);
      image.remove("/two/file");
      expect(image.changes().removals).toEqual([
        { path: "/current", type: "link", turn: 0 },
        { path: "/links/current", type: "link", turn: 0 },
        { path: "/one/file", type: "file", turn: 1 },
        { path: "/two/file", type: "file", turn: 2 },
      ]);
    }));

  test("of empty folders spares files, links and the folder that it starts in", () =>
    inFolder(
      (image) => {
        for (const path of ["/top/a/b/file", "/top/c/gone/file", "/outside/file"]) image.remove(path);
        image.removeEmptyFolders("/top");
        image.removeEmptyFolders("/outside");
        expect([...image.walk("/").keys()]).toEqual(["/outside", "/top", "/top/c", "/top/c/file", "/top/link"]);
      },
      folderOf({
        "top/a/b/file": "",
        "top/c/gone/file": "",
        "top/c/file": "",
        "top/link": { link: "../outside" },
        "outside/file": "",
      }),
    ));
});
