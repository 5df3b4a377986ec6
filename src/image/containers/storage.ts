import { plural } from "../../support/text.ts";
import type { Warn } from "../../support/warnings.ts";
import type { Bytes } from "../bytes/bytes.ts";
import type { Produce } from "../bytes/output.ts";
import { Image } from "../tree/image.ts";
import { type Changes, isEmpty, type Part, type Traits } from "../tree/storage.ts";
import { chooseImage, type Mention } from "./choice.ts";
import { rewriteSaved } from "./docker-save.ts";
import { blobPath, type Config, type Descriptor } from "./documents.ts";
import { checkFolderOutput, writeFolder } from "./folder-output.ts";
import { type Layer, packLayer, type Unpacked, unpackLayers } from "./layers.ts";
import { type Listing, readIndex, rewriteIndex } from "./oci-index.ts";
import { flatten, restack } from "./restack.ts";
import { Stack } from "./stack.ts";
import { describing, Store } from "./store.ts";
import { sweep } from "./sweep.ts";

const CONTAINER_IMAGE: Traits = { name: "container image", asTar: "flattened" };
/** bootc takes the layers up to this one for an ostree commit, whose objects it checks, and reads no other file there. */
const OSTREE_END = "ostree.final-diffid";

interface Opening extends Part {
  /** Where a folder goes, unless it is changed in place. */
  folder?: string;
  isDryRun?: boolean;
  warn: Warn;
}

/** Opens one image of an OCI layout or of what `docker save` writes. Its commit is that of `files`, which has those. */
export async function openContainer(
  files: Image,
  top: string,
  bytesOf: (path: string, name: string) => Bytes,
  options: Opening,
): Promise<Image> {
  const store = new Store(files, top, bytesOf);
  if (options.folder !== undefined) checkFolderOutput(store, options.folder, options.warn);
  const index = readIndex(store);
  const { chosen, flags } = chooseImage(store, index, options);
  const { config, layers } = chosen[0] as Mention;
  const diffIds = config.rootfs.diff_ids ?? [];
  if (diffIds.length !== layers.length)
    throw store.damaged(`it has ${plural(layers.length, "layer")}, and its configuration lists ${diffIds.length}`);
  const listed = layers.map((layer, at) => ({ ...layer, diffId: diffIds[at] ?? "", oldDiffId: diffIds[at] ?? "" }));
  const storage = new ContainerStorage(store, index, chosen, await unpackLayers(store, listed), options, flags);
  // An image is known by its digest, so the clock must not get into it.
  const time = Math.max(0, Math.floor(Date.parse(config.created ?? "") / 1000) || 0);
  return new Image(storage, files.name, CONTAINER_IMAGE, { workspace: files.workspace, time });
}

class ContainerStorage extends Stack {
  readonly notes: string[] = [];
  private readonly image: Mention;

  constructor(
    private readonly store: Store,
    private readonly index: Listing,
    private readonly chosen: readonly Mention[],
    private readonly unpacked: readonly Unpacked[],
    private readonly options: Opening,
    readonly flags: readonly string[],
  ) {
    super(store.files.name, unpacked, options.warn);
    this.image = chosen[0] as Mention;
  }

  readonly flatten: Produce = (sink) => flatten(this)(sink);

  async commit(changes: Changes): Promise<void> {
    const { store, image } = this;
    const { folder, isDryRun, warn } = this.options;
    const { time } = changes;
    const layers = isEmpty(changes) ? [] : await this.relayer(changes);
    if (layers.length > 0) this.publish(layers, time);
    // With no changes, a folder may still have the old blobs that a killed run had yet to remove.
    if (layers.length > 0 || store.files.format.isInPlace)
      sweep(store, [image.configPath, ...image.layers.map(({ path }) => path)]);
    if (layers.some(({ blob, path }, at) => blob && at < image.layers.length && store.has(path)))
      this.notes.push("kept the old layers too, as another image or tag uses them");
    if (folder === undefined) await store.files.commit({ time });
    else if (!isDryRun) await writeFolder(store, folder, warn);
  }

  private async relayer(changes: Changes): Promise<Layer[]> {
    const { unpacked, image } = this;
    const { name, workspace } = this.store.files;
    const end = image.config.config?.Labels?.[OSTREE_END] ?? image.entry?.manifest?.annotations?.[OSTREE_END];
    const fixed = unpacked.findIndex(({ diffId }) => diffId === end) + 1;
    const { layers, top, hasWhiteouts } = await restack(this, changes, fixed, this.options.warn);
    if (fixed > 0 && hasWhiteouts) {
      this.options.warn(
        "not-shrunk",
        `${name} gets no smaller: its lower layers are an ostree commit (${OSTREE_END}), so a new layer only hides the ` +
          "removed files; build its layers anew from the result, as rpm-ostree compose build-chunked-oci does",
      );
    }
    const pack = (model: Layer, produce: Produce): Promise<Layer> =>
      packLayer(`a layer of ${name}`, model, produce, workspace);
    const made: Layer[] = [];
    for (const [at, layer] of unpacked.entries()) made.push(layers[at] ? await pack(layer, layers[at]) : layer);
    const last = unpacked.at(-1);
    if (!last) throw this.store.damaged("it has no layers");
    const descriptor = last.descriptor && { ...last.descriptor, annotations: undefined };
    return top ? [...made, await pack({ ...last, descriptor }, top)] : made;
  }

  /** Has every mention of the image lead to the new layers. */
  private publish(layers: readonly Layer[], time: number): void {
    const { store, chosen } = this;
    const old = this.image.config;
    const step = { created: new Date(time * 1000).toISOString().replace(".000", ""), created_by: "kmodtrim" };
    const config: Config = {
      ...old,
      rootfs: { ...old.rootfs, diff_ids: layers.map(({ diffId }) => diffId) },
      ...(old.history?.length && layers.length > this.unpacked.length ? { history: [...old.history, step] } : {}),
    };

    const manifests = chosen.flatMap(({ entry }) => {
      if (!entry) return [];
      const descriptors = layers.map(({ descriptor, blob }, at) => {
        const own = entry.manifest?.layers?.[at] ?? (descriptor as Descriptor);
        if (blob) store.files.writeLarge(store.place(blobPath(blob)), blob.bytes);
        return blob ? describing(own, blob) : own;
      });
      const settings = store.putDocument(entry.manifest?.config as Descriptor, config);
      return [[entry, { ...entry.manifest, config: settings, layers: descriptors }] as const];
    });
    const dropped = rewriteIndex(store, this.index, new Map(manifests));
    if (dropped > 0) {
      this.options.warn(
        "stale-signature",
        `${store.files.name}: ${plural(dropped, "signature or attestation", "signatures or attestations")} of the old ` +
          "image's digest no longer fit, and are left out; sign and attest the result again",
      );
    }

    const mentions = chosen.filter(({ saved }) => saved);
    const names = mentions.flatMap((mention) => mention.names);
    if (mentions[0]?.saved) rewriteSaved(store, mentions[0].saved, names, config, layers);
  }
}
