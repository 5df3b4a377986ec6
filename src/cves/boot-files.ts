import { bytesOf, enter, openBytes } from "../image/enter.ts";
import { startsInitramfs } from "../image/formats/cpio/packing.ts";
import { initramfsFormat } from "../image/formats/cpio/storage.ts";
import { contentOf, headersOf } from "../image/formats/uki/unified.ts";
import type { Image } from "../image/image.ts";
import { describeError, Refusal, systemCode } from "../support/errors.ts";
import { baseName } from "../support/file-names.ts";
import { LIMITS, MIB } from "../support/limits.ts";
import type { Warn } from "../support/warnings.ts";
import { type KernelImage, readKernelImage } from "./map/kernel-image.ts";

/** What one file that a boot loader may load holds. */
export interface BootFile {
  kernel?: KernelImage;
  inner: Image[];
  /** Set where it may hold modules, and can't be read. It completes "the file ...". */
  unread?: string;
}

const BOOT_PLACE =
  /^\/(boot|efi|loader|var\/lib\/kdump|usr\/lib\/ostree-boot)\/|^(\/usr)?\/lib\/modules\/[^/]+\/[^/]+$|^\/[^/]+$/i;
const INITRAMFS = /(^u?|[-_.])init(rd|ramfs)|ramdisk|\.cpio(\.|$)/i;
/** These lie beside an initramfs, and are named after it. */
const COMPANION = /\.(sig|asc|sha\d*(sum)?|md5|hmac|txt|conf|manifest|json)$/i;
const KERNEL = /^(vmlinu[xz]|(bz|[zu])?image|kernel|linux)/i;
const OTHER_ARCHIVE = /\.(efi|itb|squashfs|sfs|erofs)$|^(modloop|squash.*\.img$)/i;
const U_IMAGE = "\x27\x05\x19\x56";
/** A FIT image starts as a device tree does, which is never as large. Android's boot images have a word of their own. */
const UNREAD_BUNDLES = ["\xd0\x0d\xfe\xed", "ANDROID!", "VNDRBOOT"];

export const isKernelFile = (path: string): boolean =>
  BOOT_PLACE.test(path) && KERNEL.test(baseName(path)) && !INITRAMFS.test(baseName(path));

/** Whether a file is worth a look. A fall-back, a rescue image and a leftover count too, as each can be booted. */
export function mayBeBootFile(path: string): boolean {
  const name = baseName(path);
  if (BOOT_PLACE.test(path)) return !/\.(dtbo?|mod|mo|lst)$|^modules\./.test(name);
  return (
    (INITRAMFS.test(name) && !/\.(service|target|html|\d\.gz)$/.test(name)) ||
    OTHER_ARCHIVE.test(name) ||
    name.endsWith(".img")
  );
}

/** `isLoaded` says that a boot loader takes it for an initramfs, whatever it is called. */
export async function readBootFile(image: Image, path: string, isLoaded: boolean, warn: Warn): Promise<BootFile> {
  const name = baseName(path);
  const isInBoot = BOOT_PLACE.test(path);
  const isExpected =
    isLoaded || (isInBoot && (INITRAMFS.test(name) || OTHER_ARCHIVE.test(name)) && !COMPANION.test(name));
  const size = image.stat(path)?.size ?? 0;
  // What is cut short or lies outside the tree may have been a module.
  const refuse: Warn = (_, message) => {
    throw new Refusal("damaged-image", [message].flat().join(" "));
  };
  let isArchive = false;
  try {
    if (size === 0) return { inner: [] };
    const bytes = bytesOf(image, path, image.describe(path));
    const head = bytes.read(0, 8).toString("latin1");
    const sections = (headersOf(bytes)?.sections ?? []).filter(({ length }) => length > 0);
    const named = (wanted: string) => sections.filter((section) => section.name === wanted);
    const [linux] = named(".linux");
    const kernelBytes = linux ? contentOf(bytes, linux) : !isLoaded && isKernelFile(path) && bytes;
    const kernel = kernelBytes ? await readKernelImage(kernelBytes.whole(LIMITS.moduleBytes), warn) : undefined;
    if (kernel && !linux) return { kernel, inner: [] };
    if (sections.length > 0) {
      isArchive = true;
      if (sections.some(({ start, length }) => start + length > size)) return { inner: [], unread: "is truncated" };
      const options = { workspace: image.workspace, isInner: true, warn: refuse };
      const inner: Image[] = [];
      for (const section of named(".initrd"))
        inner.push(await openBytes(contentOf(bytes, section), initramfsFormat, options));
      return { kernel, inner };
    }
    if (UNREAD_BUNDLES.some((magic) => head.startsWith(magic)) && size > MIB)
      return { inner: [], unread: "is a FIT or Android boot image, which is not read" };
    const isFilesystem = head.startsWith("hsqs") || bytes.has(1024, "\xe2\xe1\xf5\xe0");
    isArchive = isFilesystem || head.startsWith("07070");
    const mayBeInitramfs = startsInitramfs(Buffer.from(head, "latin1")) || head.startsWith(U_IMAGE);
    const entered =
      (isFilesystem || mayBeInitramfs) &&
      (await enter(image, path, { format: isFilesystem ? undefined : initramfsFormat, warn: refuse }));
    if (entered) return { inner: [await entered.open()] };
    return { inner: [], ...(isExpected && !/\.efi$/i.test(name) && { unread: "is in no format that kmodtrim reads" }) };
  } catch (error) {
    if (!(error instanceof Refusal) && systemCode(error) !== "EACCES") throw error;
    if (error instanceof Refusal && error.code === "no-space") throw error;
    // Much else is compressed, and is no initramfs.
    const mayMatter = isExpected || isArchive || (isInBoot && size > MIB && !isKernelFile(path));
    return { inner: [], ...(mayMatter && { unread: `can't be read (${describeError(error)})` }) };
  }
}
