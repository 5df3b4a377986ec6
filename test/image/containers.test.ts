import { existsSync, readdirSync, readFileSync, rmSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { check, plan, prune } from "../../src/index.ts";
import { editImage, isSame, listImage, MODULES, made, readImage } from "../support/images.ts";
import { kmodtrim, succeed } from "../support/kmodtrim.ts";
import { copyOf, scratch, sh } from "../support/system.ts";
import { dumpTree, put, smallRoot, VERSION } from "../support/tree.ts";
import { blobPath, digestOf, Layout, layerOf, namesIn, OCI, REF, soundLayout } from "./containers.ts";

const SPARE = `usr/lib/modules/${VERSION}/kernel/net/spare.ko`;
let root;
let base;
let kernel;
let settings;
beforeAll(async () => {
  root = await smallRoot(MODULES);
  const at = await made(`head -c 99k /dev/urandom >>"$1/${SPARE}"; tar -C "$1" -cf kernel .`, root);
  kernel = readFileSync(at("kernel"));
  [base, settings] = [await layerOf({ "etc/": {}, "etc/hostname": "a" }), await layerOf({ "etc/hostname": "b" })];
});

const oneImage = (tars = [base, kernel, settings], options = {}) => {
  const layout = new Layout();
  return layout.index(layout.image(tars, { tag: "v1", ...options }));
};
const stacked = async (...layers) => oneImage(await Promise.all(layers.map(layerOf)));
const pruneIt = (image, options = {}) => prune(image, { keep: ["wanted"], ...options });
const freePath = () => join(scratch(), "out");
const hasSpare = (path, options = {}) => readImage(path, (image) => image.stat(`/${SPARE}`) !== undefined, options);

/** Each file's text, each link's target, and each folder as "". */
const shown = (path) =>
  readImage(path, (image) =>
    Object.fromEntries(
      Array.from(image.walk("/"), ([name, { target }]) => [name, target ?? image.readText(name) ?? ""]),
    ),
  );

test.for(["+gzip", ""])("a prune of tar%s layers rewrites the kernel's, and keeps the rest", async (packing) => {
  const input = oneImage(undefined, { packing, ofLayers: { own: "1", "containerd.io/uncompressed": "sha256:0" } });
  const [output, before, folder] = [freePath(), await dumpTree(input), await copyOf(root)];
  expect((await pruneIt(input, { output })).warnings).toEqual([]);
  expect(await dumpTree(input)).toBe(before);

  const [[old], [now]] = [soundLayout(input), soundLayout(output)];
  const [first, second, third, added] = now.manifest.layers;
  expect([first, third]).toEqual([old.manifest.layers[0], old.manifest.layers[2]]);
  expect(second.size + added.size).toBeLessThan(old.manifest.layers[1].size - 50_000);
  expect([second.annotations, added.mediaType]).toEqual([{ own: "1" }, first.mediaType]);
  expect(now).toMatchObject({ annotations: { [REF]: "v1" }, manifest: { annotations: { kept: "yes" } } });
  expect({ ...now.config, rootfs: 0, history: now.config.history.slice(0, -1) }).toEqual({
    ...old.config,
    rootfs: 0,
  });

  await pruneIt(folder);
  const modules = async (image) => Object.entries(await shown(image)).filter(([name]) => name.startsWith("/usr"));
  expect(await modules(output)).toEqual(await modules(folder));
  await pruneIt(input);
  expect(await dumpTree(input)).toBe(await dumpTree(output));
  expect((await pruneIt(input)).outcome).toBe("unchanged");
  expect(await dumpTree(input)).toBe(await dumpTree(output));
});

describe("layers", () => {
  test.for([
    ["a whiteout", { "a/x": "1", "a/y": "1", "b/c/d": "1" }, { "a/.wh.x": "", ".wh.b": "" }, { "/a": "", "/a/y": "1" }],
    [
      "an opaque folder, wherever its mark comes",
      { "a/x": "1", "a/b/y": "1" },
      { "a/b/z": "2", "a/.wh..wh..opq": "" },
      { "/a": "", "/a/b": "", "/a/b/z": "2" },
    ],
    ["a whiteout of the layer's own file", { x: "1" }, { x: "2", ".wh.x": "" }, { "/x": "2" }],
    [
      "a folder that becomes a link",
      { "lib/old": "1" },
      { "usr/lib/": {}, lib: { link: "usr/lib" }, "lib/new": "2" },
      { "/lib": "usr/lib", "/usr": "", "/usr/lib": "", "/usr/lib/new": "2" },
    ],
    [
      "a link that becomes an opaque folder",
      { "b/x": "1", a: { link: "b" } },
      { "a/": {}, "a/.wh..wh..opq": "" },
      { "/a": "", "/b": "", "/b/x": "1" },
    ],
    ["a hard link into a lower layer", { x: "1" }, { y: { hard: "x" }, ".wh.x": "" }, { "/y": "1" }],
    ["whiteouts of no name", { "a/x": "1" }, { ".wh.": "", "a/.wh..": "", "a/.wh...": "" }, { "/a": "", "/a/x": "1" }],
  ])("%s", async ([, lower, upper, expected]) => {
    expect(await shown(await stacked(lower, upper))).toEqual(expected);
  });

  test("what is removed leaves every layer, and its other names keep the data", async () => {
    const image = await stacked(
      { "d/x": "old", keep: "k" },
      { "d/x": "data", "d/gone": "1" },
      { y: { hard: "d/x" }, z: { hard: "y" }, "d/.wh.gone": "" },
      { w: { hard: "d/x" } },
    );
    await editImage(image, undefined, (each) => each.remove("/d"));
    expect(await shown(image)).toEqual({ "/keep": "k", "/w": "data", "/y": "data", "/z": "data" });
    expect(soundLayout(image)[0].tars.map(namesIn)).toEqual([["keep"], [], ["y", "z"], ["w"]]);
    expect(await readImage(image, (each) => each.stat("/w").inode.names)).toBe(3);
  });

  test("nothing comes back that a dropped member hid, and nothing moves that lay behind a dropped link", async () => {
    const image = await stacked(
      { "a/hidden": "1", "real/": {}, way: { link: "real" } },
      { a: "file", spare: "1", "way/x": "2" },
      { "a/": {} },
    );
    await editImage(image, undefined, (each) => ["/spare", "/way"].map((path) => each.remove(path)));
    expect(await shown(image)).toEqual({ "/a": "", "/real": "", "/real/x": "2" });
  });

  test("the new layer repeats the folders above its files, and an old kernel's bytes go", async () => {
    const image = await stacked({ "a/": { mode: 0o700 }, "boot/old": "1" }, { "boot/.wh.old": "" });
    await editImage(image, undefined, (each) => each.write("/a/b/new", "2"));
    const { tars } = soundLayout(image)[0];
    expect(tars.map(namesIn)).toEqual([["a/"], ["boot/.wh.old"], ["a/", "a/b/", "a/b/new"]]);
    expect(await readImage(image, (each) => each.stat("/a").mode)).toBe(0o700);
  });

  test("boot gets them as one tar", async () => {
    const image = await stacked(
      { "a/": {}, "a/x": "1", y: { hard: "a/x" }, "lib/": {}, "lib/old": "1" },
      { "a/.wh.x": "", lib: { link: "a" }, "lib/z": { hard: "y" } },
    );
    const tree = await readImage(image, async (each) => made('tar -xf "$1"', await each.flattened()));
    expect(await listImage(tree(""))).toEqual(await listImage(image));
  });

  test("one that ends with its last file's last byte is whole", async () => {
    expect(await shown(oneImage([(await layerOf({ x: "1" })).subarray(0, 513)]))).toEqual({ "/x": "1" });
  });
});

describe("bootc", () => {
  let repository;
  beforeAll(async () => {
    const at = await made(
      `cp -a "$1" r; mkdir -p r/sysroot/ostree/repo/objects; ln r/${SPARE} r/sysroot/ostree/repo/objects/1.file
      tar -C r -cf layer sysroot usr lib`,
      root,
    );
    repository = readFileSync(at("layer"));
  });

  test("the repository keeps its object, which is not counted as freed", async () => {
    const image = oneImage([repository]);
    expect((await pruneIt(image)).hardLinked).toMatchObject([{ files: 1 }]);
    expect(namesIn(soundLayout(image)[0].tars[0]).filter((name) => /spare|1\.file/.test(name))).toEqual([
      "sysroot/ostree/repo/objects/1.file",
    ]);
  });

  test("the layers of an ostree commit stay, and its label true", async () => {
    const image = oneImage([repository, settings], { labels: { "ostree.final-diffid": digestOf(repository) } });
    expect((await pruneIt(image)).warningCodes).toContain("not-shrunk");
    const { tars } = soundLayout(image)[0];
    expect(tars[0].equals(repository)).toBe(true);
    expect(namesIn(tars[2])).toContain(`usr/lib/modules/${VERSION}/kernel/.wh.net`);
    expect([await hasSpare(image), (await check(image)).ok]).toEqual([false, true]);
    await succeed(["restore", image, "spare", "--from", root]);
    expect(await hasSpare(image)).toBe(true);
  });
});

describe("several images", () => {
  /** `a` is for two platforms, with BuildKit's attestations. */
  function several() {
    const layout = new Layout();
    const images = ["amd64", "arm64"].map((architecture) => layout.image([kernel], { architecture }));
    const artifact = (fields, annotations = undefined) => {
      const layers = [layout.blob("application/vnd.in-toto+json", { fields, annotations })];
      return layout.manifest({ config: layout.blob(`${OCI}.config.v1+json`, {}), layers, ...fields }, annotations);
    };
    const attested = images.map(({ digest }) => artifact({}, { "vnd.docker.reference.digest": digest }));
    const a = layout.nested([...images, ...attested], "a");
    const bill = artifact({ subject: images[0] });
    const signed = [a, bill, images[1]].map(({ digest }) => artifact({}, { [REF]: `${digest.replace(":", "-")}.sig` }));
    return layout.index(a, layout.image([base, kernel], { tag: "b" }), bill, ...signed);
  }

  test("are listed by the flags that choose them", async () => {
    const image = several();
    const all = "--tag a --platform linux/amd64, --tag a --platform linux/arm64, --tag b --platform linux/amd64";
    expect((await kmodtrim(["check", image])).stderr).toContain(`has several images; name one with ${all}\n`);
    expect((await kmodtrim(["check", image, "--tag", "c"])).stderr).toContain(`no image for --tag c; it has ${all}`);
    for (const [command, ...rest] of [["check"], ["inspect", "spare"], ["why", "base", "--keep", "wanted"]])
      await succeed([command, image, ...rest, "--platform", "arm64"]);
    await succeed(["hook", "status", "--root", image, "--tag", "b"]);
    await expect(plan(root, { keep: ["wanted"], tag: "b" })).rejects.toFailWith(/no container image; leave out --tag/);
  });

  test("the others stay whole, and what signs or attests an old digest goes", async () => {
    const [input, output] = [several(), freePath()];
    const { warnings } = await pruneIt(input, { output, tag: "a", platform: "linux/amd64" });
    expect(warnings).toEqual([expect.stringContaining("4 signatures or attestations of the old image's digest")]);
    const [old, [a, ...rest]] = [soundLayout(input), soundLayout(output)];
    expect(rest).toEqual([old[1], old[5]]);
    expect(a.manifests.slice(1)).toEqual([old[0].manifests[1], old[0].manifests[3]]);
    expect(await hasSpare(output, { tag: "a", platform: "amd64" })).toBe(false);
    await succeed(["restore", output, "spare", "--from", input, "--tag", "a", "--platform", "amd64"]);
    expect(await hasSpare(output, { tag: "a", platform: "amd64" })).toBe(true);
  });

  test("--strict keeps the signatures, by changing nothing", async () => {
    const image = several();
    const before = await dumpTree(image);
    await expect(pruneIt(image, { platform: "arm64", strict: true })).rejects.toFailWith(/nothing was changed/);
    expect(await dumpTree(image)).toBe(before);
  });

  test("all tags of one image follow it, unless one is named", async () => {
    const layout = new Layout();
    const image = layout.index(layout.image([kernel], { tag: "full" }), layout.image([kernel], { tag: "slim" }));
    const output = freePath();
    await pruneIt(image, { output });
    expect([await hasSpare(output, { tag: "full" }), await hasSpare(output, { tag: "slim" })]).toEqual([false, false]);
    expect((await pruneIt(image, { tag: "slim" })).changes.at(-1)).toContain("kept the old layers too");
    expect([await hasSpare(image, { tag: "full" }), await hasSpare(image, { tag: "slim" })]).toEqual([true, false]);
  });

  test("one with no name goes by its digest, and a platform that was not fetched doesn't count", async () => {
    const layout = new Layout();
    const [first, second] = [layout.image([kernel]), layout.image([base])];
    const tag = first.digest.slice(0, 19);
    await expect(listImage(layout.index(first, second))).rejects.toFailWith(`name one with --tag ${tag}, --tag sha256`);
    expect(await hasSpare(layout.folder, { tag })).toBe(true);
    rmSync(join(layout.folder, blobPath(second)));
    await expect(pruneIt(layout.folder)).rejects.toFailWith(`it lacks the file ${blobPath(second)}`);
    const unfetched = layout.image([settings], { packing: "" });
    rmSync(join(layout.folder, blobPath({ digest: digestOf(settings) })));
    expect((await pruneIt(layout.index(layout.nested([first, second, unfetched])))).outcome).toBe("pruned");
  });
});

describe("the output", () => {
  test.for([
    ['tar -C "$1" -cf in .', "tar -xf out -C x"],
    ['tar -C "$1"/.. -czf in layout', "tar -xzf out -C x --strip-components=1"],
  ])("of an archive is an archive: %s", async ([pack, unpack]) => {
    const layout = oneImage();
    const at = await made(`mkdir x; ${pack}`, layout);
    await pruneIt(at("in"), { output: at("out") });
    await pruneIt(at("in"), { output: at("in") });
    await sh(`cd "$1"; ${unpack}`, at(""));
    await pruneIt(layout);
    expect([await isSame(at("in"), at("out")), soundLayout(at("x"))]).toEqual([true, soundLayout(layout)]);
  });

  test("replaces an older layout or fills an empty folder, and a dry run makes none", async () => {
    const [input, fresh] = [oneImage(), freePath()];
    const before = await dumpTree(input);
    for (const output of [fresh, undefined]) await pruneIt(input, { output, dryRun: true });
    expect([existsSync(fresh), await dumpTree(input)]).toEqual([false, before]);
    await pruneIt(input, { output: fresh });
    for (const output of [oneImage([base]), scratch(), input]) {
      await pruneIt(input, { output });
      expect(soundLayout(output)).toEqual(soundLayout(fresh));
    }
    expect(readdirSync(join(fresh, ".."))).toEqual(["out"]);
  });

  test("is refused where it would lose something", async () => {
    const input = oneImage();
    for (const [output, message] of [
      [root, /has lib, which is no part of a layout/],
      [join(input, ".."), /which is no part of a layout/],
      [join(input, "blobs/new"), /lies inside/],
      [join(root, SPARE), /is a layout folder, and so is its result/],
      ["-", /is a layout folder/],
    ])
      await expect(pruneIt(input, { output })).rejects.toFailWith(message);
  });
});

describe("a damaged image is refused", () => {
  const edited = (path, change) => Buffer.from(change(readFileSync(path)));
  const layerPath = (folder) => join(folder, blobPath(soundLayout(folder)[0].manifest.layers[0]));

  test.for([
    [/doesn't match the digest/, (path) => put("/", { [path]: edited(path, (bytes) => bytes.fill(7, 99, 100)) })],
    [/is damaged or truncated: it has 99 bytes/, (path) => truncateSync(path, 99)],
    [/it lacks the file blobs/, (path) => rmSync(path)],
    [/the link blobs.* none is followed out of it/, (path) => sh('mv "$1" "$2"; ln -s "$2" "$1"', path, freePath())],
    [/the link blobs.* none is followed/, (path) => sh('cd "${1%/*/*/*}"; mv blobs ..; ln -s ../blobs .', path)],
    [/it lacks the file blobs/, (path) => sh('rm "$1"; mkfifo "$1"', path)],
  ])("%s", async ([message, damage]) => {
    const image = oneImage([kernel]);
    await damage(layerPath(image));
    await expect(pruneIt(image)).rejects.toFailWith(message);
  });

  const withConfig = (layout, diffIds, layer = layout.blob(`${OCI}.layer.v1.tar`, kernel)) =>
    layout.manifest({
      config: layout.blob(`${OCI}.config.v1+json`, { rootfs: { diff_ids: diffIds } }),
      layers: [layer],
    });

  test.for([
    [/the tar in .* doesn't match the digest/, (layout) => withConfig(layout, [digestOf("other")])],
    [/it has 1 layer, and its configuration lists 0/, (layout) => withConfig(layout, [])],
    [
      /has encrypted layers/,
      (layout) => withConfig(layout, [digestOf(kernel)], layout.blob("a.tar+encrypted", kernel)),
    ],
    [/digest" is not valid/, (layout) => ({ ...layout.image([kernel]), digest: "sha256:../../../etc/passwd" })],
    [/holds no container image/, (layout) => layout.nested([])],
    [/tar stops inside/, (layout) => layout.image([kernel.subarray(0, 50_000)])],
    [/larger than the limit/, (layout) => layout.blob(`${OCI}.index.v1+json`, Buffer.alloc(17 << 20))],
    [
      /more than 10000 manifests/,
      (layout) =>
        layout.nested(Array(101).fill(layout.nested(Array(99).fill({ ...layout.nested([]), mediaType: "other" })))),
    ],
  ])("%s", async ([message, make]) => {
    const layout = new Layout();
    await expect(pruneIt(layout.index(make(layout)))).rejects.toFailWith(message);
  });

  test.for(["../layer.tar", "/layer.tar"])("docker save's manifest names %s", async (path) => {
    const folder = scratch();
    put(folder, {
      "manifest.json": JSON.stringify([{ Config: "config.json", Layers: [path] }]),
      "config.json": JSON.stringify({ rootfs: { diff_ids: [digestOf(kernel)] } }),
      "layer.tar": kernel,
    });
    await expect(pruneIt(folder)).rejects.toFailWith(/lies outside it and is never opened/);
  });
});
