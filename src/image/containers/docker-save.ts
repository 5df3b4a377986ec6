import { type Config, hexOf, LayerRecord, Repositories, type Saved, SavedList } from "./documents.ts";
import type { Layer } from "./layers.ts";
import { describing, jsonBlob, type Store, sha256 } from "./store.ts";

const MANIFEST = "manifest.json";
const REPOSITORIES = "repositories";
/** Docker before 25 gives each layer a folder. skopeo and podman make those too, with a link to the layer. */
const IN_FOLDER = /^([^/]+)\/layer\.tar$/;

export const readSaved = (store: Store): Saved[] => (store.has(MANIFEST) ? store.json(MANIFEST, SavedList) : []);

const readRepositories = (store: Store): Record<string, Record<string, string>> =>
  store.has(REPOSITORIES) ? store.json(REPOSITORIES, Repositories) : {};

/** A name as Docker shows it. */
export const shortName = (name: string): string => name.replace(/^docker\.io\/(library\/)?/, "");

/** The files and folders that the images of manifest.json are made of. */
export function filesOfSaved(store: Store): string[] {
  const folders = new Set(Object.values(readRepositories(store)).flatMap(Object.values));
  for (const id of folders) {
    const parent = store.has(`${id}/json`) && store.json(`${id}/json`, LayerRecord).parent;
    if (parent) folders.add(parent);
  }
  return [...readSaved(store).flatMap(({ Config, Layers }) => [Config, ...(Layers ?? [])]), ...folders];
}

/** Lists the new image in the place of `old`, under those of its names that were `chosen`. */
export function rewriteSaved(
  store: Store,
  old: Saved,
  chosen: readonly string[],
  config: Config,
  layers: readonly Layer[],
): void {
  const blob = jsonBlob(config);
  const configPath = pathLike(old.Config, blob.digest, ".json");
  store.files.write(store.place(configPath), blob.bytes.whole());
  const { paths, top } = placeLayers(store, config, layers);
  const sources = layers.flatMap((layer) => {
    const source = old.LayerSources?.[layer.oldDiffId];
    return source ? [[layer.diffId, layer.blob ? describing(source, layer.blob) : source] as const] : [];
  });
  const isChosen = (tag: string): boolean => chosen.includes(shortName(tag));
  const isOld = ({ Config, RepoTags }: Saved): boolean =>
    Config === old.Config && (!RepoTags?.length || RepoTags.some(isChosen));

  const saved = readSaved(store).flatMap((entry): Saved[] => {
    // Docker refuses an image whose parent has other layers than its own first ones, or is missing.
    if (!isOld(entry)) return [entry.Parent && old.Config.includes(hexOf(entry.Parent)) ? orphaned(entry) : entry];
    const others = entry.RepoTags?.filter((tag) => !isChosen(tag)) ?? [];
    const made = {
      ...orphaned(entry),
      ...{ Config: configPath, RepoTags: entry.RepoTags?.filter(isChosen) ?? null, Layers: paths },
      ...(entry.LayerSources && { LayerSources: Object.fromEntries(sources) }),
    };
    return others.length > 0 ? [made, { ...entry, RepoTags: others }] : [made];
  });

  const repositories = readRepositories(store);
  for (const [name, tags] of Object.entries(repositories))
    for (const tag of Object.keys(tags)) if (isChosen(`${name}:${tag}`)) tags[tag] = top;
  if (store.has(REPOSITORIES)) store.putJson(REPOSITORIES, repositories);
  store.putJson(MANIFEST, saved);
}

const orphaned = ({ Parent: _parent, ...entry }: Saved): Saved => entry as Saved;

/** The path for new bytes, in the manner of an old one. */
function pathLike(old: string, digest: string, ending: string): string {
  if (/^(\.\/)?blobs\//.test(old)) return `blobs/sha256/${hexOf(digest)}`;
  return old.startsWith("sha256:") ? digest : hexOf(digest) + ending;
}

/** Stores the new layers. It gives the path of every layer, and what the file `repositories` calls the last. */
function placeLayers(store: Store, config: Config, layers: readonly Layer[]): { paths: string[]; top: string } {
  const { files } = store;
  const hasFolders = files.list(store.place("")).some((name) => store.has(`${name}/layer.tar`));
  const firstNew = layers.findIndex(({ blob }) => blob);
  let parent: string | undefined;
  const paths = layers.map(({ path: old, blob, diffId }, at) => {
    const folder = IN_FOLDER.exec(old)?.[1];
    if (folder && at < firstNew) {
      parent = folder;
      return old;
    }
    // A folder names the one below it, so all above a new layer are new.
    const { rootfs: _rootfs, history: _history, ...settings } = config;
    const record = { parent, ...(at === layers.length - 1 ? settings : { created: config.created, os: config.os }) };
    const id = hexOf(hasFolders ? sha256(diffId + JSON.stringify(record)) : diffId);
    const ending = /\.tar(\.\w+)?$/.exec(old)?.[0] ?? ".tar";
    const path = folder ? `${id}/layer.tar` : blob ? pathLike(old, blob.digest, ending) : old;
    if (blob || folder) files.writeLarge(store.place(path), blob?.bytes ?? store.bytes(old));
    if (hasFolders) {
      files.write(store.place(`${id}/VERSION`), "1.0");
      store.putJson(`${id}/json`, { id, ...record });
      if (!folder) files.symlink(store.place(`${id}/layer.tar`), `../${path}`);
    }
    parent = id;
    return path;
  });
  return { paths, top: parent ?? "" };
}
