import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { withImage } from "../../src/image/open.ts";
import { must, scratch } from "../support/system.ts";
import { folderOf, inFolder, listedImage, warn } from "./folder.ts";

const FILE = { type: "file", mode: 0o644, uid: 0, gid: 0 };
const linkTo = (target) => ({ ...FILE, type: "link", target });

test.for([
  ["/", "/", "/"],
  ["/current", "/one", "/current"],
  ["/current/", "/one", "/one"],
  ["/current/.", "/one", "/one"],
  ["/links/current/..", "/", "/"],
  ["/links/current/../two/file", "/two/file", "/two/file"],
  ["/../../current/absent", "/one/absent", "/one/absent"],
  ["current/file", "/one/file", "/one/file"],
])("%s really is %s, and lies at %s", ([path, real, place]) =>
  inFolder((image) => expect([image.realPath(path), image.locate(path)]).toEqual([real, place])),
);

test("stat follows a link, lstat doesn't, and a route names each link on the way", () =>
  inFolder((image) => {
    expect([image.stat("/current").type, image.lstat("/current").type]).toEqual(["folder", "link"]);
    expect(image.route("/links/current/file")).toEqual({ links: ["/links/current"], end: "/one/file" });
    expect(image.route("/current/absent")).toEqual({ links: ["/current"], end: undefined });
  }));

test("a walk has each folder before what it holds, and follows no link but the one that it starts at", () =>
  inFolder((image) => {
    expect([...image.walk("/").keys()].join(" ")).toBe(
      "/current /etc /etc/file /links /links/current /one /one/file /two /two/file",
    );
    expect([...image.walk("/current").keys()]).toEqual(["/one/file"]);
  }));

test("only a folder has names, which come sorted, and only a file has bytes", () => {
  const image = listedImage({ "/b": FILE, "/c/d": FILE, "/a": FILE });
  expect(["/", "/b", "/absent"].map((path) => image.list(path))).toEqual([["a", "b", "c"], [], []]);
  for (const path of ["/c", "/absent"])
    expect([image.read(path), image.readText(path), image.head(path, 2)]).toEqual([undefined, undefined, undefined]);
});

test("a name that was listed again is there once", () => {
  const image = listedImage({ "/folder/file": FILE, "/folder": { ...FILE, type: "folder", mode: 0o700 } });
  expect([image.list("/"), image.list("/folder"), image.stat("/folder").mode]).toEqual([["folder"], ["file"], 0o700]);
});

test("a file is read up to a limit, or only its start", () =>
  inFolder((image, root) => {
    expect(image.read("/one/file", 5).toString()).toBe("first");
    expect(() => image.read("/one/file", 4)).toFailWith(`${root}/one/file is larger than the limit`);
    expect([image.head("/one/file", 2), image.head("/one/file", 9)]).toEqual(["fi", "first"]);
    image.write("/one/file", "later");
    expect(image.head("/one/file", 2)).toBe("la");
  }));

test("a tool is sent to a file's stored bytes only while they are current", () => {
  const image = listedImage({ "/file": FILE, "/link": linkTo("file") }, { hostFile: String, extents: String });
  expect([image.hostFile("/link"), image.extents("/link")]).toEqual(["/file", "/file"]);
  image.write("/file", "new");
  expect([image.hostFile("/link"), image.extents("/link")]).toEqual([undefined, undefined]);

  const plain = listedImage({ "/file": FILE });
  expect([plain.hostFile("/file"), plain.extents("/file")]).toEqual([undefined, undefined]);
});

test("where names match in either case, a path takes the stored spelling", () => {
  const spelled = (path) => path.replace(/efi$/i, "EFI");
  const image = listedImage({ "/EFI": FILE, "/link": linkTo("efi") }, { spelled });
  expect([image.realPath("/efi"), image.realPath("/link")]).toEqual(["/EFI", "/EFI"]);
});

test("a path serves another root if the nearest mount point above it does", () => {
  const mounts = [{ point: "/boot", servesAnotherRoot: true }, { point: "/boot/own" }];
  const image = listedImage({ "/link": linkTo("boot") }, { mounts });
  const paths = ["/boot", "/boot/file", "/link/file", "/link", "/boot/own/file", "/booty", "/"];
  expect(paths.map((path) => image.servesAnotherRoot(path))).toEqual([true, true, true, false, false, false, false]);
  expect(listedImage({}).servesAnotherRoot("/boot")).toBe(false);
});

describe("a path is refused", () => {
  const chain = (length) =>
    Object.fromEntries(Array.from({ length }, (_, index) => [`/${index}`, linkTo(String(index + 1))]));
  const long = (bytes) => "x".repeat(bytes);

  test("past 40 links, as by Linux", () => {
    expect(listedImage(chain(40)).realPath("/0")).toBe("/40");
    expect(() => listedImage(chain(41)).realPath("/0")).toFailWith("listed:/40 leads through more than 40 links");
  });

  test("where a link's target is longer than 4096 bytes", () => {
    const image = listedImage({ "/most": linkTo(long(4096)), "/more": linkTo(long(4097)) });
    expect(image.realPath("/most")).toBe(`/${long(4096)}`);
    expect(() => image.realPath("/more")).toFailWith("listed:/more leads to a path longer than 4096 bytes");
  });

  test("where its folder's is longer than 4096 bytes", () => {
    expect(listedImage({}).stat(`/${long(4095)}/file`)).toBeUndefined();
    expect(() => listedImage({}).stat(`/${long(4096)}/file`)).toFailWith(/^listed:\/x{59}\.\.\. is longer than 4096/);
  });
});

describe("a tar's member", () => {
  const EARLIER = { "usr/lib/first": "", lib: { link: "usr/lib" }, loop: { link: "loop" } };

  /** The files of a tar that has the earlier members and then one file under this name, less `first`. */
  async function filesWith(name) {
    const tar = join(scratch(), "root.tar");
    const members = ["usr", "lib", "loop", "member"];
    const root = folderOf({ ...EARLIER, member: "" });
    await must("tar", ["-C", root, "-Pcf", tar, `--transform=s|^member$|${name}|`, ...members]);
    const entries = await withImage(tar, { warn }, async (image) => [...image.walk("/")]);
    return entries.flatMap(([path, { type }]) => (type === "file" && path !== "/usr/lib/first" ? path : []));
  }

  test.for([
    ["usr/lib/a", ["/usr/lib/a"]],
    ["./usr/lib/a", ["/usr/lib/a"]],
    ["/usr/lib/a", ["/usr/lib/a"]],
    ["usr//./lib/a", ["/usr/lib/a"]],
    ["lib/a", ["/usr/lib/a"]],
    [".usr/a", ["/.usr/a"]],
    ["new/deep/a", ["/new/deep/a"]],
    ["lib", ["/lib"]],
    ["loop/a", []],
    ["usr/../a", []],
    ["usr/lib/..", []],
  ])("named %s lands at %j", async ([name, paths]) => expect(await filesWith(name)).toEqual(paths));

  test("may lie 256 names deep, and no deeper", async () => {
    expect(await filesWith(`${"ab/".repeat(255)}a`)).toHaveLength(1);
    await expect(filesWith(`${"a/".repeat(256)}a`)).rejects.toFailWith("more than 256 folders deep");
  });

  test("may have a name of 4096 bytes, and no longer", async () => {
    expect(await filesWith(`/${"x".repeat(4095)}`)).toHaveLength(1);
    await expect(filesWith("x".repeat(4097))).rejects.toFailWith("has a name longer than 4096 bytes");
  });
});
