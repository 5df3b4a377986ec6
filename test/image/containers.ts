import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { expect } from "vitest";
import { newMember } from "../../src/image/formats/tar/encode.ts";
import { seal, TYPE_OFFSET } from "../../src/image/formats/tar/header.ts";
import { scratch } from "../support/system.ts";
import { put } from "../support/tree.ts";

export const OCI = "application/vnd.oci.image";
export const REF = "org.opencontainers.image.ref.name";
export const digestOf = (bytes) => `sha256:${createHash("sha256").update(bytes).digest("hex")}`;
export const blobPath = ({ digest }) => `blobs/${digest.replace(":", "/")}`;

/** A tar of `{ name: content }` in that order. `name/` is a folder, `{ link }` a symbolic and `{ hard }` a hard link. */
export async function layerOf(members) {
  const parts = [];
  for (const [name, content] of Object.entries(members)) {
    const target = content.hard ?? (typeof content.link === "string" ? content.link : undefined);
    const type = name.endsWith("/") ? "folder" : target ? "link" : "file";
    const data = Buffer.from(type === "file" ? content : "");
    const entry = { type, size: data.length, mode: content.mode ?? (target ? 0o777 : 0o755), uid: 0, gid: 0, target };
    const member = await newMember(name.replace(/\/$/, ""), { path: name, entry, data }, 1e9);
    if (content.hard) seal(member.subarray(-512).fill("1", TYPE_OFFSET, TYPE_OFFSET + 1));
    parts.push(member);
  }
  return Buffer.concat([...parts, Buffer.alloc(1024)]);
}

const PACKERS = {
  "+gzip": gzipSync,
  "+zstd": (input) => execFileSync("zstd", ["-cq"], { input }),
  "": (tar) => tar,
};

/** An OCI layout that is made by hand, in a folder of its own. */
export class Layout {
  constructor(readonly folder = join(scratch(), "layout")) {}

  blob(mediaType, content, annotations = undefined) {
    const bytes = Buffer.isBuffer(content) ? content : Buffer.from(JSON.stringify(content));
    const descriptor = { mediaType, digest: digestOf(bytes), size: bytes.length, annotations };
    put(this.folder, { [blobPath(descriptor)]: bytes });
    return descriptor;
  }

  /** The descriptor of an image of these tars. */
  image(tars, { tag = undefined, packing = "+gzip", architecture = "amd64", labels = {}, ofLayers = undefined } = {}) {
    const config = this.blob(`${OCI}.config.v1+json`, {
      ...{ created: "2024-01-02T03:04:05.678Z", architecture, os: "linux" },
      config: { Cmd: ["/sbin/init"], Labels: { maker: "acme", ...labels } },
      rootfs: { type: "layers", diff_ids: tars.map(digestOf) },
      history: [...tars.map((_, at) => ({ created_by: `step ${at}` })), { created_by: "CMD", empty_layer: true }],
    });
    const layers = tars.map((tar) => this.blob(`${OCI}.layer.v1.tar${packing}`, PACKERS[packing](tar), ofLayers));
    return this.manifest({ config, layers, annotations: { kept: "yes" } }, tag && { [REF]: tag });
  }

  manifest(fields, annotations = undefined) {
    const mediaType = `${OCI}.manifest.v1+json`;
    return this.blob(mediaType, { schemaVersion: 2, mediaType, ...fields }, annotations);
  }

  nested(manifests, tag = undefined) {
    return this.blob(`${OCI}.index.v1+json`, { schemaVersion: 2, manifests }, tag && { [REF]: tag });
  }

  /** Ends the layout, and gives its folder. */
  index(...manifests) {
    const index = JSON.stringify({ schemaVersion: 2, manifests });
    put(this.folder, { "oci-layout": '{"imageLayoutVersion":"1.0.0"}', "index.json": index });
    return this.folder;
  }
}

const UNPACKERS = {
  gzip: gunzipSync,
  zstd: (input) => execFileSync("zstd", ["-dcq"], { input }),
  tar: (tar) => tar,
};

/** A layout's index with all that it leads to filled in. Every digest must hold, and every blob be in use. */
export function soundLayout(folder) {
  const used = new Set();
  const read = (descriptor) => {
    const bytes = readFileSync(join(folder, blobPath(descriptor)));
    expect([digestOf(bytes), bytes.length]).toEqual([descriptor.digest, descriptor.size]);
    used.add(descriptor.digest.slice(7));
    return bytes;
  };
  const filled = (descriptor) => {
    const manifest = JSON.parse(read(descriptor).toString());
    if (manifest.manifests) return { ...descriptor, manifests: manifest.manifests.map(filled) };
    const config = JSON.parse(read(manifest.config).toString());
    const tars = manifest.layers.map((layer) =>
      (UNPACKERS[/\w+$/.exec(layer.mediaType)[0]] ?? UNPACKERS.tar)(read(layer)),
    );
    if (config.history) {
      expect(config.rootfs.diff_ids).toEqual(tars.map(digestOf));
      expect(config.history.filter((step) => !step.empty_layer)).toHaveLength(tars.length);
    }
    return { ...descriptor, manifest, config, tars };
  };
  const entries = JSON.parse(readFileSync(join(folder, "index.json"), "utf8")).manifests.map(filled);
  expect(readdirSync(join(folder, "blobs/sha256")).sort()).toEqual([...used].sort());
  return entries;
}

export const namesIn = (input) => execFileSync("tar", ["-t"], { input }).toString().split("\n").filter(Boolean);
