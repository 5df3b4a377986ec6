import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { prune } from "../../src/index.ts";
import { awkwardCase, editImage, everyChange, listImage, MODULES, made, unprivileged } from "../support/images.ts";
import { kmodtrim } from "../support/kmodtrim.ts";
import { checkout, copyOf, must, sh } from "../support/system.ts";
import { dumpTree, put, smallRoot, VERSION } from "../support/tree.ts";
import { blobPath, digestOf, Layout, layerOf, namesIn, soundLayout } from "./containers.ts";

const SKOPEO = "skopeo --insecure-policy copy -q";

/** What umoci makes of an image, which skopeo gets by its `reference`. */
const unpacked = async (reference) =>
  (await made(`${SKOPEO} "$1" oci:copy:it; umoci unpack --image copy:it bundle`, reference))("bundle/rootfs");

let base;
let kernel;
let expected;
beforeAll(async () => {
  const root = await smallRoot(MODULES, { files: { "etc/hostname": "a" } });
  const at = await made(
    `head -c 99k /dev/urandom >>"$1"/lib/modules/*/kernel/net/spare.ko
    tar -C "$1" -cf base etc; tar -C "$1" -cf kernel usr lib`,
    root,
  );
  [base, kernel] = [readFileSync(at("base")), readFileSync(at("kernel"))];
  await prune(root, { keep: ["wanted"] });
  expected = await listImage(root);
});

test("umoci unpacks every kind of change, with owners, xattrs and hard links", async () => {
  const { root, before, after } = await awkwardCase();
  const at = await made(
    `umoci init --layout in; umoci new --image in:v1; tar -C "$1" --xattrs --xattrs-include='*' -cf layer .
    umoci raw add-layer --image in:v1 layer; umoci config --image in:v1 --config.label maker=acme`,
    root,
  );
  expect(await listImage(at("in"))).toEqual(before);
  await editImage(at("in"), at("out"), everyChange);
  expect(soundLayout(at("out"))[0].config.config.Labels).toEqual({ maker: "acme" });
  const tree = await unpacked(`oci:${at("out")}:v1`);
  expect([await listImage(at("out")), await listImage(tree)]).toEqual([after, after]);
  const facts = 'cd "$1"; getfattr -dm- -ehex medium small | sort; stat -c "%h %t:%T" second node';
  expect(await sh(facts, tree)).toBe((await sh(facts, root)).replace("\n3 0:0", "\n2 0:0"));
});

test.for([
  ["oci-archive", ":v1", "cat", "cat"],
  ["docker-archive", ":acme/os:v1", "gzip", "gunzip"],
])("skopeo's %s is pruned with no rights, and skopeo reads it back", async ([transport, name, packer, unpacker]) => {
  const layout = new Layout();
  layout.index(layout.image([base, kernel], { tag: "v1" }));
  const { folder, kmodtrim: asNobody } = await unprivileged();
  await sh(`cd "$1"; ${SKOPEO} "oci:$2:v1" ${transport}:plain${name}; ${packer} <plain >in`, folder, layout.folder);
  expect(await asNobody(["prune", "in", "--keep", "wanted", "-o", "out"])).toMatchObject({ status: 0, stderr: "" });
  expect(statSync(join(folder, "out")).size).toBeLessThan(statSync(join(folder, "in")).size - 50_000);
  // Debian 12's skopeo can't read a compressed archive, even one of its own.
  expect(await sh(`cd "$1"; ${unpacker} <out >plain; mkdir x; tar -C x -xf plain; find x -xtype l`, folder)).toBe("");
  expect(await listImage(await unpacked(`${transport}:${folder}/plain${name}`))).toEqual(expected);
});

test("zstd layers stay zstd, and their initramfs gets the image's time and not the clock's", async () => {
  const path = `usr/lib/modules/${VERSION}/initramfs.img`;
  const at = await made('cd "$1"; find . | cpio --quiet -o -H newc >"$OLDPWD/in"', await smallRoot(MODULES));
  const layout = new Layout();
  const tars = [kernel, await layerOf({ [path]: readFileSync(at("in")) })];
  await prune(layout.index(layout.image(tars, { packing: "+zstd" })), { keep: ["wanted"], initramfs: true });
  const [{ manifest, tars: now }] = soundLayout(layout.folder);
  expect(manifest.layers.map(({ mediaType }) => mediaType.slice(-5))).toEqual(["+zstd", "+zstd", "+zstd"]);
  const listing = await must("sh", ["-c", 'tar -xO "$0" | cpio --quiet -tv', path], { input: now[2] });
  expect(listing).toMatch(/ 2024 .*modules\.dep\n/);
  expect(listing).not.toContain("spare.ko");
});

/** Two images that share their base, as Docker saves them: before version 25 in folders, and since in a layout. */
async function saved(isLayout) {
  const layout = new Layout();
  const stacks = { os: [base, kernel], other: [base, await layerOf({ other: "1" })] };
  const names = (name) => ({ "io.containerd.image.name": `docker.io/library/${name}:v1` });
  const images = Object.entries(stacks).map(([name, tars]) => ({
    ...layout.image(tars, { packing: "" }),
    annotations: names(name),
  }));
  const [repositories, files] = [{}, {}];
  const list = soundLayout(layout.index(...images)).map(({ manifest, config, tars }, at) => {
    const [name, ids] = [Object.keys(stacks)[at], tars.map((tar) => digestOf(tar).slice(7))];
    repositories[name] = { v1: ids[1] };
    if (isLayout) {
      const LayerSources = Object.fromEntries(manifest.layers.map((layer) => [layer.digest, layer]));
      const Layers = manifest.layers.map(blobPath);
      return { Config: blobPath(manifest.config), RepoTags: [`${name}:v1`], Layers, LayerSources };
    }
    for (const [index, id] of ids.entries()) {
      const record = JSON.stringify({ id, parent: ids[index - 1] });
      Object.assign(files, { [`${id}/layer.tar`]: tars[index], [`${id}/json`]: record, [`${id}/VERSION`]: "1.0" });
    }
    const Config = `${manifest.config.digest.slice(7)}.json`;
    files[Config] = JSON.stringify(config);
    return { Config, RepoTags: [`${name}:v1`], Layers: ids.map((id) => `${id}/layer.tar`) };
  });
  const folder = isLayout ? layout.folder : new Layout().folder;
  put(folder, { ...files, "manifest.json": JSON.stringify(list), repositories: JSON.stringify(repositories) });
  return made('tar -C "$1" -cf in .', folder);
}

test.for([false, true])("docker save's tar stays true in all its lists; it is a layout: %s", async (isLayout) => {
  const at = await saved(isLayout);
  await expect(listImage(at("in"))).rejects.toFailWith("name one with --tag os:v1, --tag other:v1");
  await prune(at("in"), { keep: ["wanted"], tag: "os:v1", output: at("out") });
  expect(await listImage(await unpacked(`docker-archive:${at("out")}:os:v1`))).toEqual(expected);
  expect(await listImage(at("out"), { tag: "other:v1" })).toEqual(await listImage(at("in"), { tag: "other:v1" }));

  await must("tar", ["-xf", at("out"), "-C", at(""), "--one-top-level=x"]);
  const json = (name) => JSON.parse(readFileSync(at(`x/${name}`), "utf8"));
  const [os, other] = json("manifest.json");
  expect(os.Layers.at(-1)).toContain(json("repositories").os.v1);
  const stored = namesIn(readFileSync(at("out"))).filter((name) => /\w{64}(\.json|\/layer\.tar)?$/.test(name));
  const used = new Set([os, other].flatMap(({ Config, Layers }) => [Config, ...Layers]));
  expect(stored).toHaveLength(used.size + (isLayout ? 2 : 0));
  if (isLayout) expect(Object.values(os.LayerSources)).toEqual(soundLayout(at("x"))[0].manifest.layers);
  else expect(json(os.Layers[1].replace("layer.tar", "json")).parent).toBe(os.Layers[0].slice(0, 64));
});

test.for([
  ["in place", "kill"],
  ["to a folder", "kill"],
  ["to a folder", "full"],
])("a layout that is written %s and stopped by a %s is whole, and a rerun ends it", async ([where, FAULT]) => {
  const layout = new Layout();
  const input = layout.index(layout.image([kernel], { packing: "" }));
  const done = await copyOf(input);
  await prune(done, { keep: ["wanted"] });
  const [old, pruned] = [await listImage(input), await listImage(done)];
  const NODE_OPTIONS = `--require ${join(checkout, "test/support/fault.cjs")}`;
  for (let FAULT_AT = 1, isStruck = true; isStruck; FAULT_AT += where === "in place" ? 3 : 7) {
    const image = await copyOf(input);
    const output = where === "in place" ? image : `${image}.out`;
    const env = { NODE_OPTIONS, FAULT, FAULT_AT: String(FAULT_AT), TMPDIR: (await made(""))("") };
    isStruck = (await kmodtrim(["prune", image, "--keep", "wanted", "-o", output], { env })).stderr.includes("FAULT");
    if (statSync(output, { throwIfNoEntry: false })) expect([old, pruned]).toContainEqual(await listImage(output));
    await prune(image, { keep: ["wanted"], output });
    expect(await dumpTree(output)).toBe(await dumpTree(done));
    expect(readdirSync(join(image, "..")).filter((name) => name.startsWith("."))).toEqual([]);
  }
});
