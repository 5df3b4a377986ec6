import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "vitest";
import { bufferBytes } from "../src/image/bytes/bytes.ts";
import { flatten, restack } from "../src/image/containers/restack.ts";
import { Stack } from "../src/image/containers/stack.ts";
import { Image } from "../src/image/image.ts";
import { readQcow2 } from "../src/image/wrappers/qcow2/layout.ts";
import { blobPath, digestOf, Layout, layerOf, OCI } from "../test/image/containers.ts";
import { editImage, made } from "../test/support/images.ts";
import { scratch } from "../test/support/system.ts";
import { put } from "../test/support/tree.ts";
import { fuzz, resealed } from "./damage.ts";

const LOWER = { "a/": {}, "a/x": "1", "a/b/y": "2", "lib/z": "3", way: { link: "a" }, h: { hard: "a/x" } };
const UPPER = { "a/b/.wh..wh..opq": "", ".wh.h": "", lib: { link: "a/b" }, "way/n": "4", i: { hard: "way/x" } };

function change(image) {
  for (const [file, { size }] of image.walk("/")) if (size < 1e6) image.read(file, 1e6);
  for (const path of ["/a/x", "/way"]) image.remove(path);
  image.write("/lib/new", "new");
  image.write("/i", "new");
}

const rewrite = (path) => editImage(path, join(scratch(), "out"), change);

test.each(["", "-c", "-o extended_l2=on,cluster_size=16k"])("qcow2 made with '%s'", async (options) => {
  const at = await made(
    `mkdir r; seq 999 >r/i; mke2fs -q -t ext2 -N 32 -d r raw 100k
    qemu-img convert -O qcow2 -o cluster_size=512 ${options} raw in`,
  );
  const sample = readFileSync(at("in"));
  const read = (bytes) => readQcow2(bufferBytes("it", bytes));
  await fuzz(`parsing qcow2 ${options}`, sample, read, { keepsSize: true });
  const whole = (bytes) => {
    writeFileSync(at("in"), bytes);
    return rewrite(at("in"));
  };
  await fuzz(`rewriting qcow2 ${options}`, sample, whole, { keepsSize: true, share: 0.05 });
});

test("in this process: layers", async () => {
  const [lower, upper] = [await layerOf(LOWER), await layerOf(UPPER)];
  const read = async (bytes) => {
    const tars = [bytes.subarray(0, lower.length), bytes.subarray(lower.length)].map((tar) => ({
      tar: bufferBytes("it", tar),
    }));
    const stack = new Stack("it", tars, () => {});
    const image = new Image(stack, "it", { name: "layers" });
    change(image);
    const { layers, top } = await restack(stack, image.changes(), 0, () => {});
    for (const produce of [...layers, top, flatten(stack)]) await produce?.(async () => {});
  };
  await fuzz("layers", Buffer.concat([lower, upper]), read, { keepsSize: true, mend: resealed });
});

test.each(["index", "manifest", "config", "manifest.json", "repositories"])("a container's %s", async (damaged) => {
  const tars = [await layerOf(LOWER), await layerOf(UPPER)];
  let sample;
  /** Each digest is that of the damaged document, so that the damage is reached. */
  const make = (bytes = undefined) => {
    const layout = new Layout();
    const document = (name, data) => {
      if (name === damaged) sample = Buffer.from(JSON.stringify(data));
      return (name === damaged && bytes) || Buffer.from(JSON.stringify(data));
    };
    const layers = tars.map((tar) => layout.blob(`${OCI}.layer.v1.tar`, tar, { own: "1" }));
    const settings = { created: "2024-01-02T03:04:05Z", config: { Labels: { a: "b" } }, history: [{}, {}] };
    const config = layout.blob(
      `${OCI}.config.v1+json`,
      document("config", { os: "linux", ...settings, rootfs: { diff_ids: tars.map(digestOf) } }),
    );
    const image = layout.blob(`${OCI}.manifest.v1+json`, document("manifest", { config, layers }));
    const manifests = [image, layout.manifest({ subject: image })];
    const saved = { Config: blobPath(config), RepoTags: ["a:1"], Layers: layers.map(blobPath), LayerSources: {} };
    put(layout.folder, {
      "manifest.json": document("manifest.json", [saved]),
      repositories: document("repositories", { a: { 1: layers[1].digest.slice(7) } }),
    });
    return layout.index(layout.blob(`${OCI}.index.v1+json`, document("index", { manifests })));
  };
  make();
  await fuzz(`a container's ${damaged}`, sample, (bytes) => rewrite(make(bytes)), { share: 0.1 });
});
