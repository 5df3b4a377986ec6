import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { newMember, writeArchive } from "../../src/image/formats/cpio/newc.ts";
import { topFolderOf } from "../../src/image/formats/tar/storage.ts";
import { editImage, extField, listImage, MODULES, made, pruneMade, readImage } from "../support/images.ts";
import { kmodtrim } from "../support/kmodtrim.ts";
import { must } from "../support/system.ts";
import { smallRoot } from "../support/tree.ts";

const root = await smallRoot(MODULES, { files: { "etc/modules": { link: "/opt/modules" }, "opt/modules": "base\n" } });
const whole = await made(`tar -C "$1" -b1 -cf in .; mke2fs -q -t ext4 -d "$1" ext4 4M`, root);
const kept = ({ kernels }) => kernels[0].keep.map(({ name }) => name).sort();

async function holding(bytes) {
  const at = await made("");
  writeFileSync(at("in"), bytes);
  return at;
}

describe("an archive with no end", async () => {
  const tar = readFileSync(whole("in")).subarray(0, -1024);
  const files = await readImage(root, (image) =>
    [...image.walk("/")].map(([path]) => [path, image.lstat(path).type === "file" && image.read(path)]),
  );
  const members = files
    .filter(([, data]) => data)
    .map(([path, data]) => newMember(path.slice(1), { mode: 0o100644 }, data));
  const cpio = writeArchive(members).subarray(0, -124);

  test.for([
    ["a tar", tar],
    ["a tar with a part of its end mark", Buffer.concat([tar, Buffer.alloc(100)])],
    ["a compressed tar", gzipSync(tar)],
    ["a cpio", cpio],
    ["a padded cpio", Buffer.concat([cpio, Buffer.alloc(512)])],
    ["a compressed cpio after a whole one", Buffer.concat([writeArchive([]), gzipSync(cpio)])],
  ])("%s is pruned with a warning, but never replaced", async ([, bytes]) => {
    const at = await holding(bytes);
    const result = await pruneMade(at);
    expect([kept(result), result.warnings]).toEqual([
      ["base", "wanted"],
      [expect.stringContaining("may be cut short")],
    ]);
    expect((await pruneMade(at, { output: at("in") }).catch((error) => error)).code).toBe("damaged-image");
    expect(readFileSync(at("in")).equals(bytes)).toBe(true);
    expect((await pruneMade(() => at("out"))).warnings).toEqual([]);
  });

  test.for([
    ["a tar", tar],
    ["a cpio", cpio],
  ])("%s is refused from a pipe", async ([, input]) => {
    const at = await made("");
    const { status, stderr } = await kmodtrim(["prune", "-", "--keep", "wanted", "-o", at("out")], { input });
    expect([status, stderr, existsSync(at("out"))]).toEqual([1, expect.stringMatching(/truncated.*as a file/), false]);
  });

  test.for([
    ["a tar", readFileSync(whole("in")).subarray(0, 600)],
    ["a cpio", writeArchive(members).subarray(0, -100)],
  ])("%s that stops inside a header is refused", async ([, bytes]) => {
    await expect(pruneMade(await holding(bytes))).rejects.toFailWith("damaged or truncated");
  });
});

describe("a tar with everything in one folder", () => {
  test.for([
    [["./", "./etc/", "./lib/modules/"], undefined],
    [["usr/", "usr/lib/", "usr/lib/modules/6.1/a.ko"], undefined],
    [["rootfs/", "rootfs/etc/", "rootfs/lib/modules/"], "rootfs"],
    [["./", "./root/", "./root/usr/lib/modules/6.1/a.ko"], "root"],
    [["/var/lib/machines/a/lib/modules/6.1/", "/var/lib/machines/a/etc/"], "var/lib/machines/a"],
    [["a/lib/modules/", "b/lib/modules/"], undefined],
    [["top/a/lib/modules/", "top/b/lib/modules/"], undefined],
    [["etc/", "srv/guest/lib/modules/"], undefined],
    [["../lib/modules/"], undefined],
    [["rootfs/etc/"], undefined],
  ])("of %j has the root %s", ([names, top]) => expect(topFolderOf(names)).toBe(top));

  test.for(["build/rootfs", "./build"])("made of %s is pruned as its folder is", async (name) => {
    const at = await made(
      `mkdir build; cp -a "$1" build/rootfs; ln build/rootfs/lib/modules/*/kernel/net/spare.ko build/rootfs/zz
      tar --sort=name -cf in ${name}`,
      root,
    );
    const result = await pruneMade(at, { keep: ["wanted"] });
    expect(result.warnings).toEqual([]);
    expect(result.kernels[0].keep.find((module) => module.name === "base").reasons).toContainEqual(
      expect.objectContaining({ from: expect.stringContaining("/etc/modules") }),
    );
    await pruneMade(() => at("build/rootfs"), { output: undefined });
    await must("tar", ["-C", at(""), "--one-top-level=tree", "-xf", at("out")]);
    expect(await listImage(at("tree/build/rootfs"))).toEqual(await listImage(at("build/rootfs")));
  });
});

test.for([
  ["in", "x.ext4", true],
  ["in", "x.img.gz", true],
  ["in", "x.qcow2", true],
  ["in", "x.tar.lz4", true],
  ["ext4", "x.img.lzo", true],
  ["in", "x.tgz", false],
  ["in", "x.pruned", false],
  ["ext4", "x.tar.gz", true],
  ["ext4", "x.img", false],
])("%s written to %s warns that the format stays: %s", async ([input, name, warns]) => {
  const at = await made("");
  const codes = [];
  await editImage(whole(input), at(name), () => {}, { warn: (code) => codes.push(code) });
  expect(codes).toEqual(warns ? ["output-format"] : []);
});

const DEB = `mkdir -p p/DEBIAN; chmod 755 p/DEBIAN
  printf 'Package: p\\nVersion: 1\\nArchitecture: all\\nMaintainer: m\\nDescription: d\\n' >p/DEBIAN/control; dpkg-deb -b p in`;

test("a Debian package is named, with the way round", async () => {
  await expect(listImage((await made(DEB))("in"))).rejects.toFailWith(/is a Debian package.*dpkg-deb -x/);
});

test.for([
  ["-C 16384", "0"],
  ["-C 16384", "8M"],
  ["-C 65536 -b 4096", "0"],
])("bigalloc with %s shrinks to a margin of %s", async ([options, shrink]) => {
  const at = await made(
    `cp -a "$1" r; head -c 24M /dev/urandom >r/a-gone; seq 900000 >r/z-moved
    mke2fs -q -t ext4 -O bigalloc ${options} -d r in 600M; debugfs -w -R 'rm a-gone' in; e2fsck -fy in || [ $? = 1 ]`,
    root,
  );
  await pruneMade(at, { shrink });
  await must("e2fsck", ["-fn", at("out")]);
  const [size, free] = [await extField(at("out"), "Block size"), await extField(at("out"), "Free blocks")];
  expect(size * free).toBeGreaterThanOrEqual(Number.parseInt(shrink, 10) << 20);
  expect(statSync(at("out")).size).toBeLessThan(64 << 20);
  expect(await readImage(at("out"), (image) => image.read("/z-moved").equals(readFileSync(at("r/z-moved"))))).toBe(
    true,
  );
});

test("an ext4 with quotas straight from mke2fs -d is pruned, unless more than their counts is wrong", async () => {
  const at = await made(`mke2fs -q -t ext4 -O quota -d "$1" in 8M`, root);
  await pruneMade(at);
  await must("e2fsck", ["-fn", at("out")]);
  await must("debugfs", ["-w", "-R", "sif opt/modules links_count 5", at("in")]);
  await expect(pruneMade(at)).rejects.toFailWith("is not clean");
});
