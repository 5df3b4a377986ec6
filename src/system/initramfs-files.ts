import { type Entering, enter, type Inner, openBytes } from "../image/enter.ts";
import { damaged } from "../image/formats/cpio/newc.ts";
import { contentOf } from "../image/formats/uki/unified.ts";
import type { Image } from "../image/image.ts";
import type { Format } from "../image/tree/storage.ts";
import { BOOT_FOLDERS } from "../modules/device-trees.ts";
import { type Kernel, moduleFolders } from "../modules/kernels.ts";
import { Refusal } from "../support/errors.ts";
import { baseName } from "../support/file-names.ts";
import { MODULE_ROOTS } from "../support/module-roots.ts";
import type { Warn } from "../support/warnings.ts";
import type { Section } from "../syntax/boot-loaders/efi-headers.ts";
import type { UnifiedImage } from "./boot/setup.ts";
import { hasInit } from "./init.ts";
import { System } from "./system.ts";

const NAME = /^(initrd|initramfs|uInitrd)/i;
const LEFT_OVER = /\.(bak|old|old-dkms|new|dpkg-\w+|sig|sha\d+)$/;
/** These are meant to boot any machine, or are those of Debian's installer on a live ISO. */
const UNIVERSAL = /(fallback|rescue)[^/]*$|\/0-rescue\/|^\/boot\/(install(\.\w+)?|d-i)\//;

/** The real paths of the files that are named like an initramfs, or that a boot loader loads as one. */
export function initramfsFiles({ image, bootSetups }: System): string[] {
  // ostree and bootc keep a kernel and its initramfs among its modules.
  const ofKernels = MODULE_ROOTS.flatMap((root) => image.list(root).map((version) => `${root}/${version}`));
  const usual = [...BOOT_FOLDERS, ...ofKernels].flatMap((folder) =>
    image.list(folder).flatMap((name) => (NAME.test(name) && !LEFT_OVER.test(name) ? [`${folder}/${name}`] : [])),
  );
  const loaded = bootSetups().flatMap(({ initramfs }) => initramfs.flatMap(({ paths }) => paths));
  const files = [...usual, ...loaded].filter((path) => !UNIVERSAL.test(path) && image.stat(path)?.type === "file");
  return [...new Set(files.map((path) => image.realPath(path)))].filter((path) => !image.servesAnotherRoot(path));
}

/** The unified kernel images that start this root, but for those that are meant to boot any machine. */
export function unifiedKernelImages({ image, unifiedImages }: System): UnifiedImage[] {
  return unifiedImages().filter(({ path }) => !UNIVERSAL.test(path) && !image.servesAnotherRoot(path));
}

/** The kernel's version, if the file's name has that of one of `versions`. */
export function versionInName(path: string, versions: readonly string[]): string | undefined {
  const isIn = (version: string): boolean => /^(?!\d)/.test(path.split(version)[1] ?? "0");
  return versions.filter(isIn).sort((a, b) => b.length - a.length)[0];
}

/** Undefined if the file is neither an initramfs nor a unified kernel image. */
export async function enterInitramfs(image: Image, path: string, entering: Entering): Promise<Inner | undefined> {
  const [{ initramfsFormat }, { ukiFormat }] = await Promise.all([
    import("../image/formats/cpio/storage.ts"),
    import("../image/formats/uki/storage.ts"),
  ]);
  const as = (format: Format): Promise<Inner | undefined> => enter(image, path, { ...entering, format });
  return (await as(initramfsFormat)) ?? as(ukiFormat);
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

/** The initramfs of a unified kernel image, with the profiles that start from it. One may have no initramfs. */
export interface UnifiedBoot extends FoundInitramfs {
  profiles: number[];
}

/** The ways in which unified kernel images start a kernel. One that doesn't say its kernel goes by its modules. */
export async function unifiedBootsOf(system: System, kernel: Kernel, warn: Warn): Promise<UnifiedBoot[]> {
  const { image } = system;
  const versions = moduleFolders(image).kernels.map(({ version }) => version);
  const boots: UnifiedBoot[] = [];
  for (const unified of unifiedKernelImages(system)) {
    const { path, profiles, damage } = unified;
    const named = unified.version ?? versionInName(path, versions);
    if (named !== undefined && named !== kernel.version) continue;
    if (damage) boots.push({ path, profiles: [], refusal: damaged(image.describe(path), damage) });
    for (const section of damage ? [] : new Set(profiles.map(({ initramfs }) => initramfs))) {
      const boot = { path, profiles: profiles.flatMap(({ initramfs }, index) => (initramfs === section ? index : [])) };
      try {
        const files = section && new System(await openSection(image, unified, section, warn));
        const held = files && named === undefined ? moduleFolders(files.image).kernels : [];
        if (held.length === 0 || held.some(({ version }) => version === kernel.version)) boots.push({ ...boot, files });
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        boots.push({ ...boot, refusal: error });
      }
    }
  }
  return boots;
}

async function openSection(
  image: Image,
  { path, initramfs }: UnifiedImage,
  section: Section,
  warn: Warn,
): Promise<Image> {
  const inner = (await enterInitramfs(image, path, { warn })) as Inner;
  if (section === initramfs) return inner.open();
  const { initramfsFormat } = await import("../image/formats/cpio/storage.ts");
  return openBytes(contentOf(inner.bytes, section), initramfsFormat, { workspace: image.workspace, warn });
}
