import type { Entering, Inner } from "../image/enter.ts";
import type { Image } from "../image/image.ts";
import { BOOT_FOLDERS } from "../modules/device-trees.ts";
import { type Kernel, moduleFolders } from "../modules/kernels.ts";
import { Refusal } from "../support/errors.ts";
import { baseName } from "../support/file-names.ts";
import type { Warn } from "../support/warnings.ts";
import { hasInit } from "./init.ts";
import { System } from "./system.ts";

const UKI_FOLDERS = ["/boot/EFI/Linux", "/boot/efi/EFI/Linux", "/efi/EFI/Linux"];
const NAME = /^(initrd|initramfs|uInitrd)/i;
const LEFT_OVER = /\.(bak|old|old-dkms|new|dpkg-\w+|sig|sha\d+)$/;
/** These are meant to boot any machine. */
const UNIVERSAL = /(fallback|rescue)[^/]*$|\/0-rescue\//;

/** The real paths of the files that are named like an initramfs, or that a boot loader loads as one. */
export function initramfsFiles({ image, bootSetups }: System): string[] {
  const usual = BOOT_FOLDERS.flatMap((folder) =>
    image.list(folder).flatMap((name) => (NAME.test(name) && !LEFT_OVER.test(name) ? [`${folder}/${name}`] : [])),
  );
  const loaded = bootSetups().flatMap(({ initramfs }) => initramfs.flatMap(({ paths }) => paths));
  const files = [...usual, ...loaded].filter((path) => !UNIVERSAL.test(path) && image.stat(path)?.type === "file");
  return [...new Set(files.map((path) => image.realPath(path)))].filter((path) => !image.servesAnotherRoot(path));
}

export function unifiedKernelImages({ image }: System): string[] {
  return UKI_FOLDERS.flatMap((folder) => image.list(folder).map((name) => `${folder}/${name}`)).filter((path) =>
    /\.efi$/i.test(path),
  );
}

/** The kernel's version, if the file's name has that of one of `versions`. */
export function versionInName(path: string, versions: readonly string[]): string | undefined {
  const isIn = (version: string): boolean => /^(?!\d)/.test(path.split(version)[1] ?? "0");
  return versions.filter(isIn).sort((a, b) => b.length - a.length)[0];
}

/** Undefined if the file is no initramfs. */
export async function enterInitramfs(image: Image, path: string, entering: Entering): Promise<Inner | undefined> {
  const [{ enter }, { initramfsFormat }] = await Promise.all([
    import("../image/enter.ts"),
    import("../image/formats/cpio/storage.ts"),
  ]);
  return enter(image, path, { ...entering, format: initramfsFormat });
}

/** An initramfs in an image: its files, or why they can't be read. With neither, it is in no format that we know. */
export interface FoundInitramfs {
  path: string;
  files?: System;
  refusal?: Refusal;
}

/** The initramfs images that a kernel boots with. One with no modules goes by its name, or else serves every kernel. */
export async function initramfsesOf(system: System, kernel: Kernel, warn: Warn): Promise<FoundInitramfs[]> {
  const { image } = system;
  if (image.format.isInitramfs) return [];
  const versions = moduleFolders(image).kernels.map(({ version }) => version);
  const found: FoundInitramfs[] = [];
  for (const path of initramfsFiles(system)) {
    const named = versionInName(path, versions);
    // A crash kernel's initramfs saves a dump, and needn't reach the root.
    if (path.includes("kdump") || (named !== undefined && named !== kernel.version)) continue;
    const isUnnamed = !/\d\.\d/.test(path);
    // Beside the initramfs, a boot loader may load microcode or a few files of the user's.
    const mayBeExtra = !NAME.test(baseName(path));
    try {
      const inner = await enterInitramfs(image, path, { warn });
      const files = inner && new System(await inner.open());
      const held = files ? moduleFolders(files.image).kernels.map(({ version }) => version) : [];
      // Microcode may come in a file of its own, with no init.
      const isOwn = held.length > 0 ? held.includes(kernel.version) : isUnnamed && (!files || hasInit(files));
      if (isOwn || (named !== undefined && !(mayBeExtra && files && !hasInit(files)))) found.push({ path, files });
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      if (named !== undefined || isUnnamed) found.push({ path, refusal: error });
    }
  }
  return found;
}
