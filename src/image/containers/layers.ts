import { createHash } from "node:crypto";
import { availableParallelism } from "node:os";
import { naming } from "../../support/errors.ts";
import { Bytes, HostFile, unsupported } from "../bytes/bytes.ts";
import type { Compression } from "../bytes/compression.ts";
import { Output, type Produce } from "../bytes/output.ts";
import type { Workspace } from "../bytes/workspace.ts";
import { BLOCK, isHeader, padded } from "../formats/tar/header.ts";
import { decompress, HEAD_BYTES } from "../wrappers/compression.ts";
import type { Descriptor } from "./documents.ts";
import { gzipping } from "./gzip.ts";
import { type Blob, hashed, hashFor, type Store, verify } from "./store.ts";

/** A layer as the image lists it. A new one has the `path` and `descriptor` of the one that it was modelled on. */
export interface Layer {
  path: string;
  descriptor?: Descriptor;
  /** The digest of its tar. */
  diffId: string;
  oldDiffId: string;
  compression?: Compression;
  /** Set when it is new. */
  blob?: Blob;
}

export interface Unpacked extends Layer {
  tar: Bytes;
}

/** Unpacks layers on all cores, and checks each against its digests. */
export async function unpackLayers(store: Store, layers: readonly Layer[]): Promise<Unpacked[]> {
  const unpacked: Unpacked[] = [];
  const waiting = [...layers.entries()];
  const work = async (): Promise<void> => {
    for (let next = waiting.shift(); next; next = waiting.shift()) {
      unpacked[next[0]] = await unpack(store, next[1]).catch((error: unknown) => {
        waiting.length = 0;
        throw error;
      });
    }
  };
  // All must have ended before a failure closes their files.
  const endings = await Promise.allSettled(Array.from({ length: availableParallelism() }, work));
  for (const ending of endings) if (ending.status === "rejected") throw ending.reason;
  return unpacked;
}

async function unpack(store: Store, layer: Layer): Promise<Unpacked> {
  const { descriptor, diffId } = layer;
  if (descriptor?.mediaType?.endsWith("+encrypted"))
    throw unsupported(`${store.files.name} has encrypted layers`, "prune it before it is encrypted");
  const stored = store.bytes(layer.path);
  const { name } = stored;
  if (descriptor) verify(name, descriptor, await hashed(stored, hashFor(descriptor.digest)), stored.size);
  const head = stored.read(0, HEAD_BYTES);
  const inner = isHeader(head)
    ? undefined
    : await decompress({ name, head, chunks: stored.chunks() }, store.files.workspace);
  const tar = inner?.bytes ?? stored;
  if (inner || descriptor?.digest !== diffId)
    verify(`the tar in ${name}`, { digest: diffId }, await hashed(tar, hashFor(diffId)));
  return { ...layer, compression: tar.compression, tar: tar.size % BLOCK === 0 ? tar : withPadding(tar) };
}

/** umoci may end a layer with its last file's last byte. The digest has shown that it was not cut. */
function withPadding(tar: Bytes): Bytes {
  return new Bytes(tar.name, padded(tar.size), (offset, length) => Buffer.concat([tar.read(offset, length)], length));
}

/** A new layer, compressed as its `model` is. */
export async function packLayer(name: string, model: Layer, produce: Produce, workspace: Workspace): Promise<Layer> {
  const [file, tarHash] = [workspace.newFile(), createHash("sha256")];
  const hashing: Produce = (sink) =>
    produce((bytes) => {
      tarHash.update(bytes);
      return sink(bytes);
    });
  const { compression } = model;
  const isGzip = compression?.name === "gzip";
  const output = new Output(name, (fill) => naming(file.path, () => fill(file)), isGzip ? {} : { compression });
  await output.stream(isGzip ? gzipping(hashing) : hashing);
  const bytes = new HostFile(name, file);
  const diffId = `sha256:${tarHash.digest("hex")}`;
  const digest = compression ? `sha256:${(await hashed(bytes, createHash("sha256"))).digest("hex")}` : diffId;
  return { ...model, diffId, blob: { bytes, digest } };
}
