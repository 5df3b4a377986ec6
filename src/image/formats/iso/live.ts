import { baseName, childOf, parentOf } from "../../../support/file-names.ts";
import { type Bytes, bufferBytes, unsupported } from "../../bytes/bytes.ts";
import type { Entry, FormatOptions, Storage } from "../../tree/storage.ts";
import { type Filesystem, Volume, type VolumeStorage } from "../common/volume.ts";
import { IsoTree } from "./tree.ts";

/** Those of Debian's live-boot, of Ubuntu's casper and of dracut. A command line may name any other. */
const USUAL_FOLDERS = ["/live", "/casper", "/liveos"];
const ROOT_FILE = /\.(squashfs|sfs|erofs|ext[234])$|^(squashfs|rootfs|ext3fs)\.img$/;
const INNER_ROOTS = ["/LiveOS/rootfs.img", "/LiveOS/ext3fs.img"];
const SEARCH_DEPTH = 3;
const BOOT = "/boot";
/** These and the roots are most of an ISO, and are not shown among its files, as `boot` copies all that shows. */
const PACKAGES = "/pool";
/** Nothing else in the root's own /boot plays a part when the ISO boots. */
const KERNEL_FACTS = /^(config|System\.map)-/;

/** A live ISO as one tree: the root that it holds, with the ISO's own files at /boot, where boot loaders' files are sought. */
export async function openLiveIso(
  input: Bytes,
  filesystems: readonly Filesystem[],
  options: FormatOptions,
): Promise<Storage> {
  const iso = new IsoTree(input);
  const paths = layerPaths(iso);
  if (paths.length === 0) {
    throw unsupported(
      `${input.name} is an ISO 9660 image with no live system, such as live/filesystem.squashfs or LiveOS/squashfs.img`,
      "take the root or the initramfs out of it, and name that",
    );
  }
  if (options.write) {
    throw unsupported(
      `${input.name} is a live ISO, whose checksums and boot records kmodtrim can't make anew`,
      `prune the root folder before it is packed as ${paths.at(-1)?.slice(1)}, as in a chroot hook of live-build`,
    );
  }
  const open = (holder: Storage, name: string, path: string): Promise<VolumeStorage> => {
    const volume = new Volume(bytesIn(holder, `${name}:${path}`, path));
    const filesystem = filesystems.find((each) => each.recognises(volume));
    if (filesystem) return filesystem.open(volume, { workspace: options.workspace, warn: options.warn });
    throw unsupported(`${volume.name} holds no filesystem that kmodtrim reads`, "unpack it and name the folder");
  };
  const [layers, types]: [Storage[], string[]] = [[], []];
  for (const path of paths) {
    const outer = await open(iso, input.name, path);
    const innerPath = INNER_ROOTS.find((each) => outer.entry(each)?.type === "file");
    const inner = innerPath === undefined ? outer : await open(outer, `${input.name}:${path}`, innerPath);
    layers.unshift(inner);
    types.push(outer.raw.filesystem, inner.raw.filesystem);
  }
  const [filesystem = "", ...others] = new Set(types);
  const verity = paths.some((path) => iso.entry(`${path}.verity`)) ? { sign: "a hash tree lies beside it" } : undefined;
  return Object.assign(new LiveTree(iso, layers), { raw: { filesystem, verity, live: ["iso9660", ...others] } });
}

function bytesIn(storage: Storage, name: string, path: string): Bytes {
  const extents = storage.extents?.(path);
  return (
    extents?.source.part(name, extents.ranges, storage.entry(path)?.size ?? 0) ??
    bufferBytes(name, storage.content(path))
  );
}

/** The files that make the root, from the lowest layer up. */
function layerPaths(iso: IsoTree): string[] {
  const below = (folder: string, depth: number): string[] =>
    iso.children(folder).flatMap((name) => {
      const path = childOf(folder, name);
      const type = iso.entry(path)?.type;
      if (type === "folder") return depth > 1 ? below(path, depth - 1) : [];
      return type === "file" && ROOT_FILE.test(name) ? [path] : [];
    });
  const all = below("/", SEARCH_DEPTH).sort();
  const first = all.find((path) => USUAL_FOLDERS.includes(parentOf(path).toLowerCase())) ?? all[0];
  if (first === undefined) return [];
  const folder = parentOf(first);
  const paths = all.filter((path) => parentOf(path) === folder);
  // live-boot takes those that this file lists, or else all by their names.
  const list = childOf(folder, "filesystem.module");
  const listed = iso.entry(list)?.type === "file" ? bytesIn(iso, list, list).read(0, 4096).toString().split(/\s+/) : [];
  const chosen = listed.map((name) => childOf(folder, name)).filter((path) => paths.includes(path));
  return chosen.length > 0 ? [...new Set(chosen)] : folder === "/casper" ? casperLayers(paths) : paths;
}

/** Ubuntu's a.b.squashfs lies over a.squashfs. Of the stacks that this gives, the others are for the installer to copy. */
function casperLayers(paths: string[]): string[] {
  const stem = (path: string): string => path.replace(/\w+$/, "");
  const rank = (path: string): number => stem(path).split(".").length + (/\.(live|installer)\./.test(path) ? 100 : 0);
  const [top = ""] = paths.toSorted((a, b) => rank(b) - rank(a));
  const stack = paths.filter((path) => top.startsWith(stem(path))).sort((a, b) => a.length - b.length);
  return stack.length > 1 ? stack : paths;
}

/** Layers as overlayfs joins them, the top one first. */
class LiveTree implements Storage {
  constructor(
    private readonly iso: IsoTree,
    private readonly layers: readonly Storage[],
  ) {}

  entry(path: string): Entry | undefined {
    const [storage, inner] = this.holder(path);
    if (storage === this.iso && (ROOT_FILE.test(baseName(inner)) || inner === PACKAGES)) return undefined;
    const entry = storage?.entry(inner);
    // An upper layer hides a file with a device node.
    return entry?.type === "other" && storage !== this.layers.at(-1) ? undefined : entry;
  }

  children(path: string): string[] {
    const onIso =
      path === "/" ? [baseName(BOOT)] : isInBoot(path) ? this.iso.children(path.slice(BOOT.length) || "/") : [];
    const names = new Set([...onIso, ...this.layers.flatMap((layer) => layer.children(path))]);
    return [...names].filter((name) => this.entry(childOf(path, name)));
  }

  content(path: string, room?: Buffer): Buffer {
    const [storage = this.iso, inner] = this.holder(path);
    return storage.content(inner, room);
  }

  private holder(path: string): [Storage | undefined, inner: string] {
    if (isInBoot(path) && !KERNEL_FACTS.test(path.slice(BOOT.length + 1)))
      return [this.iso, path.slice(BOOT.length) || "/"];
    return [this.layers.find((layer) => layer.entry(path)), path];
  }
}

const isInBoot = (path: string): boolean => `${path}/`.startsWith(`${BOOT}/`);
