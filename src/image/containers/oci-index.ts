import { Refusal } from "../../support/errors.ts";
import { LIMITS } from "../../support/limits.ts";
import { blobPath, type Descriptor, Manifest } from "./documents.ts";
import type { Store } from "./store.ts";

const INDEX = "index.json";
export const REF_NAME = "org.opencontainers.image.ref.name";
export const ATTESTED = "vnd.docker.reference.digest";

/** An index, or the manifest of an image or an artifact. */
export interface Listing {
  /** Absent for an entry that is no manifest, or that was left out, as Docker leaves out other platforms. */
  manifest?: Manifest;
  entries: Entry[];
}

export interface Entry extends Listing {
  descriptor: Descriptor;
}

/** All that index.json leads to, if there is one. */
export function readIndex(store: Store): Listing {
  let count = 0;
  const listingOf = (manifest: Manifest | undefined, depth: number): Listing => {
    const descriptors = manifest?.manifests ?? [];
    count += descriptors.length;
    if (count > LIMITS.manifests || depth > LIMITS.includeDepth) {
      const message = `${store.files.name} has more than ${LIMITS.manifests} manifests, or has them more than ${LIMITS.includeDepth} deep`;
      throw new Refusal("limit", message, "copy one image out of it with skopeo copy");
    }
    const entries = descriptors.map((descriptor) => {
      const path = blobPath(descriptor);
      const isRead = /manifest|index/.test(descriptor.mediaType ?? "manifest") && store.has(path);
      return { descriptor, ...listingOf(isRead ? store.json(path, Manifest, descriptor) : undefined, depth + 1) };
    });
    return { manifest, entries };
  };
  return listingOf(store.has(INDEX) ? store.json(INDEX, Manifest) : undefined, 0);
}

const allEntries = ({ entries }: Listing): Entry[] => entries.flatMap((entry) => [entry, ...allEntries(entry)]);

/** The path of every blob that an index leads to. */
export function blobsOf(index: Listing): string[] {
  return allEntries(index)
    .flatMap(({ descriptor, manifest }) => [descriptor, manifest?.config, manifest?.layers, manifest?.blobs].flat())
    .flatMap((descriptor) => (descriptor ? blobPath(descriptor) : []));
}

/**
 * Gives entries new manifests, and writes each index above them anew. Signatures and attestations of a digest that is
 * gone go too, and it returns how many those were.
 */
export function rewriteIndex(store: Store, index: Listing, manifests: ReadonlyMap<Entry, Manifest>): number {
  let dropped = 0;
  const digestsIn = (listing: Listing): Set<string> =>
    new Set(allEntries(listing).map(({ descriptor }) => descriptor.digest));

  const rewritten = (old: Listing): Listing => {
    let entries = old.entries.map((entry) => {
      const manifest = manifests.get(entry);
      const listing = manifest ? { manifest, entries: [] } : rewritten(entry);
      return listing === entry
        ? entry
        : { ...listing, descriptor: store.putDocument(entry.descriptor, listing.manifest) };
    });
    if (entries.every((entry, at) => entry === old.entries[at])) return old;
    const before = digestsIn(old);
    // An attestation may be signed in its turn.
    for (let count = Number.POSITIVE_INFINITY; entries.length < count; ) {
      const now = digestsIn({ entries });
      count = entries.length;
      entries = entries.filter((entry) => !subjectsOf(entry, old).some((each) => before.has(each) && !now.has(each)));
      dropped += count - entries.length;
    }
    return { entries, manifest: { ...old.manifest, manifests: entries.map(({ descriptor }) => descriptor) } };
  };

  const result = rewritten(index);
  if (result !== index) store.putJson(INDEX, result.manifest);
  return dropped;
}

/** The digests that an entry signs or attests, in each of the ways that OCI, BuildKit, containerd and cosign say so. */
function subjectsOf({ descriptor: { annotations }, manifest }: Entry, index: Listing): string[] {
  const isCosigns = (kind: string | undefined, which: RegExp): boolean =>
    kind?.startsWith("dev.cosignproject.cosign/") === true && which.test(kind);
  const saved = isCosigns(annotations?.kind, /(sigs|atts)$/)
    ? index.entries.filter(({ descriptor }) => isCosigns(descriptor.annotations?.kind, /image(Index)?$/))
    : [];
  return [
    manifest?.subject?.digest,
    annotations?.[ATTESTED],
    annotations?.["io.containerd.manifest.subject"],
    /\bsha256-[0-9a-f]{64}/.exec(annotations?.[REF_NAME] ?? "")?.[0].replace("-", ":"),
    ...saved.map(({ descriptor }) => descriptor.digest),
  ].filter((digest) => digest !== undefined);
}
