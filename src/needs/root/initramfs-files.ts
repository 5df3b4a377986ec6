import type { InitramfsStorage } from "../../image/cpio/storage.ts";
import { Image } from "../../image/image.ts";
import { moduleFolders } from "../../modules/kernels.ts";
import { Refusal } from "../../support/errors.ts";
import { LIMITS } from "../../support/limits.ts";
import type { Warn } from "../../support/warnings.ts";
import type { Context } from "../need.ts";
import { hasInit } from "./init.ts";

/** The second is where a Raspberry Pi's firmware looks. */
const FOLDERS = ["/boot", "/boot/firmware"];
const UKI_FOLDERS = ["/boot/EFI/Linux", "/boot/efi/EFI/Linux", "/efi/EFI/Linux"];
const NAME = /^(initrd|initramfs|uInitrd)/;
/** Backups, signatures, and the images that are meant to boot any machine. */
const SPARED = /\.(bak|old|old-dkms|new|dpkg-\w+|sig|sha\d+)$|fallback|rescue/;

/** The real paths of the files that are named like an initramfs. Their content says which kernel they are for. */
export function initramfsFiles(image: Image): string[] {
  const files = FOLDERS.flatMap((folder) => image.list(folder).map((name) => ({ name, path: `${folder}/${name}` })))
    .filter(({ name, path }) => NAME.test(name) && !SPARED.test(name) && image.stat(path)?.type === "file")
    .map(({ path }) => image.realPath(path));
  return [...new Set(files)];
}

export function unifiedKernelImages(image: Image): string[] {
  return UKI_FOLDERS.flatMap((folder) => image.list(folder).map((name) => `${folder}/${name}`)).filter((path) =>
    /\.efi$/i.test(path),
  );
}

/** The kernel's version, if the file's name has that of one of `versions`. */
export function versionInName(path: string, versions: readonly string[]): string | undefined {
  const isIn = (version: string): boolean => /^(?!\d)/.test(path.split(version)[1] ?? "0");
  return versions.filter(isIn).sort((a, b) => b.length - a.length)[0];
}

const U_BOOT = { magic: 0x27051956, headerBytes: 64 };

/** The archive in an initramfs file, without the header that U-Boot wants before it. Undefined if it is none. */
export async function readInitramfs(image: Image, path: string): Promise<Buffer | undefined> {
  const { startsInitramfs } = await import("../../image/cpio/packing.ts");
  const bytes = image.read(path, LIMITS.initramfsBytes) as Buffer;
  const isWrapped = bytes.length > U_BOOT.headerBytes && bytes.readUInt32BE(0) === U_BOOT.magic;
  const archive = isWrapped ? bytes.subarray(U_BOOT.headerBytes) : bytes;
  return startsInitramfs(archive) ? archive : undefined;
}

const cpio = () => import("../../image/cpio/storage.ts");
const unpacked = new WeakMap<Image, Map<string, Promise<InitramfsStorage>>>();

/** Planning and pruning both look into an initramfs, and unpacking it is most of their time, so it is done once. */
export function unpackInitramfs(image: Image, path: string, archive: Buffer, warn: Warn): Promise<InitramfsStorage> {
  const byPath = unpacked.get(image) ?? new Map<string, Promise<InitramfsStorage>>();
  const storage =
    byPath.get(path) ??
    cpio().then(({ InitramfsStorage }) => InitramfsStorage.read(archive, image.describe(path), { warn }));
  unpacked.set(image, byPath.set(path, storage));
  return storage;
}

/** An initramfs in an image: its files, or why they can't be read. With neither, it is in no format that we know. */
export interface FoundInitramfs {
  path: string;
  files?: Image;
  refusal?: Refusal;
}

/** The initramfs images that a kernel boots with. One with no modules goes by its name, or else serves every kernel. */
export async function initramfsesOf({ image, catalog, warn }: Context): Promise<FoundInitramfs[]> {
  if (image.format.isInitramfs) return [];
  const versions = moduleFolders(image).kernels.map(({ version }) => version);
  const found: FoundInitramfs[] = [];
  for (const path of initramfsFiles(image)) {
    const named = versionInName(path, versions);
    // A crash kernel's initramfs saves a dump, and needn't reach the root.
    if (path.includes("kdump") || (named !== undefined && named !== catalog.version)) continue;
    const isUnnamed = !/\d\.\d/.test(path);
    try {
      const archive = await readInitramfs(image, path);
      const storage = archive && (await unpackInitramfs(image, path, archive, warn));
      const files = storage && new Image(storage, image.describe(path), (await cpio()).initramfsFormat);
      const held = files ? moduleFolders(files).kernels.map(({ version }) => version) : [];
      // Microcode may come in a file of its own, with no init.
      const isOwn = held.length > 0 ? held.includes(catalog.version) : isUnnamed && (!files || hasInit(files));
      if (named !== undefined || isOwn) found.push({ path, files });
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      if (named !== undefined || isUnnamed) found.push({ path, refusal: error });
    }
  }
  return found;
}
