import { Refusal } from "../../support/errors.ts";
import { shellWord, someOf } from "../../support/text.ts";
import { unsupported } from "../bytes/bytes.ts";
import type { Part } from "../tree/storage.ts";
import { readSaved, shortName } from "./docker-save.ts";
import { blobPath, Config, type Descriptor, type Saved } from "./documents.ts";
import { ATTESTED, blobsOf, type Entry, type Listing, REF_NAME } from "./oci-index.ts";
import { type Store, sha256 } from "./store.ts";

/** One place where an image is listed. An image with two tags has two, and the tar of a recent Docker lists each twice. */
export interface Mention {
  names: string[];
  platform: string;
  digest: string;
  /** The same for all mentions of one image. */
  identity: string;
  config: Config;
  configPath: string;
  layers: { path: string; descriptor?: Descriptor }[];
  entry?: Entry;
  saved?: Saved;
}

const MOST_LISTED = 20;

/** The mentions of the one image that is asked for, with those of an OCI index first, and the flags that name it. */
export function chooseImage(store: Store, index: Listing, part: Part): { chosen: Mention[]; flags: string[] } {
  for (const { descriptor, manifest } of index.entries) if (!manifest) store.bytes(blobPath(descriptor));
  const all = [...inIndex(store, index, []), ...readSaved(store).flatMap((saved) => inSaved(store, saved))];
  const { name } = store.files;
  if (all.length === 0) {
    for (const path of blobsOf(index)) store.bytes(path);
    throw unsupported(`${name} holds no container image`, "name a layout or an archive that has one");
  }
  const chosen = matching(all, part);
  const [first] = chosen;
  if (!first) {
    const message = `${name} has no image for ${flagsOf(part).map(shellWord).join(" ")}`;
    throw new Refusal("unknown-name", message, `it has ${listed(all, all, part)}`);
  }
  if (!isOneImage(chosen))
    throw new Refusal("ambiguous", `${name} has several images`, `name one with ${listed(chosen, all, part)}`);
  // Where only one of the two lists knows the name, the other must not go on offering the old image.
  const isListed = ({ saved }: Mention): boolean => chosen.some((each) => !each.saved === !saved);
  const isChosen = (each: Mention): boolean =>
    chosen.includes(each) || (each.identity === first.identity && !isListed(each));
  return { chosen: all.filter(isChosen), flags: flagsOf(part) };
}

function inIndex(store: Store, { entries }: Listing, above: string[]): Mention[] {
  return entries.flatMap((entry) => {
    const { annotations, digest } = entry.descriptor;
    const own = [annotations?.["io.containerd.image.name"], annotations?.[REF_NAME]];
    const names = [...above, ...own.flatMap((name) => (name ? shortName(name) : []))];
    const [config, descriptors] = [entry.manifest?.config, entry.manifest?.layers ?? []];
    const isImage =
      /\.image\.(config\.)?v1\+json$/.test(config?.mediaType ?? "") &&
      descriptors.every(({ mediaType }) => mediaType?.includes(".tar") ?? true) &&
      !annotations?.[ATTESTED];
    // Docker saves the index of all platforms, with the blobs of those that it has fetched.
    const fetched = entry.entries.filter(
      (each) => each.entries.length > 0 || blobsOf({ entries: [each] }).every((path) => store.has(path)),
    );
    if (!config || !isImage) return inIndex(store, { entries: fetched }, names);
    const layers = descriptors.map((descriptor) => ({ path: blobPath(descriptor), descriptor }));
    return { ...described(store, blobPath(config), config, layers), names, digest, entry };
  });
}

function inSaved(store: Store, saved: Saved): Mention[] {
  const hex = /\b[0-9a-f]{64}\b/.exec(saved.Config)?.[0];
  const layers = (saved.Layers ?? []).map((path) => ({ path }));
  const image = described(store, saved.Config, hex ? { digest: `sha256:${hex}` } : undefined, layers);
  const digest = hex ? `sha256:${hex}` : sha256(store.bytes(saved.Config).whole());
  const names = saved.RepoTags?.length ? saved.RepoTags.map((tag) => [shortName(tag)]) : [[]];
  return names.map((each) => ({ ...image, names: each, digest, saved }));
}

function described(
  store: Store,
  configPath: string,
  expected: Pick<Descriptor, "digest"> | undefined,
  layers: Mention["layers"],
): Omit<Mention, "names" | "digest"> {
  const config = store.json(configPath, Config, expected);
  const platform = [config.os, config.architecture, config.variant].filter(Boolean).join("/");
  const files = [configPath, ...layers.map(({ path }) => path)].map((path) => store.files.realPath(store.place(path)));
  return { config, configPath, layers, platform, identity: files.join("\n") };
}

function matching(all: readonly Mention[], { tag, platform }: Part): Mention[] {
  const tagged = all.filter(
    ({ names, digest }) =>
      tag === undefined ||
      (/^sha\d+:[0-9a-f]+$/.test(tag) && digest.startsWith(tag)) ||
      names.some((name) => name.endsWith(`:${tag}`) || [shortName(tag), `${shortName(tag)}:latest`].includes(name)),
  );
  if (platform === undefined) return tagged;
  const exact = tagged.filter((each) => each.platform === platform);
  return exact.length > 0 ? exact : tagged.filter((each) => `/${each.platform}/`.includes(`/${platform}/`));
}

const isOneImage = (mentions: readonly Mention[]): boolean =>
  new Set(mentions.map(({ identity }) => identity)).size === 1;

const flagsOf = ({ tag, platform }: Part): string[] => [
  ...(tag === undefined ? [] : ["--tag", tag]),
  ...(platform === undefined ? [] : ["--platform", platform]),
];

/** Each image, by flags that choose it from `all`. */
function listed(mentions: readonly Mention[], all: readonly Mention[], asked: Part): string {
  const hasPlatforms = asked.platform !== undefined || all.some(({ platform }) => platform !== all[0]?.platform);
  const images = new Map(mentions.toReversed().map((mention) => [mention.identity, mention]));
  const lines = [...new Set(mentions.map(({ identity }) => identity))].map((identity, at) => {
    const { names, platform, digest } = images.get(identity) as Mention;
    const part = { tag: names[0], platform: hasPlatforms ? platform : undefined };
    const isTelling = at >= MOST_LISTED || (flagsOf(part).length > 0 && isOneImage(matching(all, part)));
    return flagsOf(isTelling ? part : { ...part, tag: digest.slice(0, 19) })
      .map(shellWord)
      .join(" ");
  });
  return someOf(lines, MOST_LISTED);
}
