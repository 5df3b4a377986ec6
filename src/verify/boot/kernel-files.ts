import { bufferBytes } from "../../image/bytes/bytes.ts";
import { compressionOf } from "../../image/bytes/compression.ts";
import { BOOT_POINTS } from "../../image/formats/disk/declared.ts";
import { contentOf, readUnified } from "../../image/formats/uki/unified.ts";
import type { Image } from "../../image/image.ts";
import type { Kernel } from "../../modules/kernels.ts";
import { baseName, parentOf } from "../../support/file-names.ts";
import { LIMITS } from "../../support/limits.ts";
import { runTool } from "../../support/tools.ts";
import { enterInitramfs } from "../../system/initramfs-files.ts";

/** A kernel as it lies in an image, and the initramfs that goes with it. */
export interface KernelFiles {
  path: string;
  stored: Buffer;
  initramfs?: Buffer;
}

const KERNEL_NAMES = ["vmlinuz", "Image", "Image.gz", "bzImage", "vmlinux"];
/** What boot loaders call their copies: kernel8.img on a Raspberry Pi, linux under systemd-boot, or a unified image. */
const COPY_NAME = /\/(linux|vmlinu[xz][^/]*|(bz)?image([.-][^/]*)?|kernel[^/]*\.img|linux\/[^/]*\.efi)$/i;

export const isKernelOf = (bytes: Buffer, version: string): boolean => bytes.includes(`${version} (`);

/** By its usual name, or else by the version that it has in it. `isAlone` says that the image has no other kernel. */
export async function kernelFiles(image: Image, kernel: Kernel, isAlone: boolean): Promise<KernelFiles | undefined> {
  const { version, folder } = kernel;
  const { bundled } = image;
  if (bundled) return { path: ".linux", stored: bundled.kernel.whole(), initramfs: bundled.initramfs.whole() };
  const isOwnFile = (path: string): boolean => image.stat(path)?.type === "file" && !image.servesAnotherRoot(path);
  const read = (path: string): Buffer => image.read(path, LIMITS.moduleBytes) as Buffer;
  // Where /boot has the original, the boot loader loads a copy from one of the others.
  const places = BOOT_POINTS.toReversed();
  const namedInitramfs = (path: string): Buffer | undefined => {
    const names = initramfsNames(version, baseName(path));
    const found = places
      .flatMap((place) => names.map((name) => `${place}/${name}`))
      .concat(`${folder}/initramfs.img`, `${folder}/initrd`)
      .find(isOwnFile);
    return found === undefined ? undefined : read(found);
  };

  // A name with no version in it says which kernel it is only where there is one.
  const flavour = /^vmlinuz-[a-z]/;
  const unversioned = isAlone ? [...KERNEL_NAMES, ...image.list("/boot").filter((name) => flavour.test(name))] : [];
  const named = [
    ...BOOT_POINTS.flatMap((place) => KERNEL_NAMES.map((name) => `${place}/${name}-${version}`)),
    `${folder}/vmlinuz`,
    ...unversioned.flatMap((name) => [`/boot/${name}`, `/${name}`]),
  ].find(isOwnFile);
  const usual =
    named === undefined ? undefined : { path: named, stored: read(named), initramfs: namedInitramfs(named) };
  if (usual && (usual.initramfs || image.mounts.length === 0)) return usual;

  const files = [...new Set(places.flatMap((place) => [...image.walk(place).keys()]))].filter(isOwnFile);
  for (const path of files.filter((file) => COPY_NAME.test(file))) {
    const bytes = bufferBytes(path, read(path));
    const unified = readUnified(bytes);
    const [linux, initrd] = [unified?.kernel, unified?.initramfs].map((each) => each && contentOf(bytes, each).whole());
    const stored = linux ?? bytes.whole();
    if (!isKernelOf(await unpacked(stored).catch(() => stored), version)) continue;
    const initramfs = initrd ?? (await initramfsBeside(image, path, version)) ?? namedInitramfs(path);
    if (initramfs || !usual) return { path, stored, initramfs };
  }
  return usual;
}

export function initramfsNames(version: string, kernelName: string): string[] {
  const flavour = kernelName.slice(kernelName.indexOf("-") + 1);
  return [version, flavour].flatMap((name) => [
    `initrd.img-${name}`,
    `initramfs-${name}.img`,
    `initramfs-${name}`,
    `initrd-${name}`,
  ]);
}

/** The Raspberry Pi's firmware pairs kernel8.img with initramfs8. Other names must have this version, or none. */
async function initramfsBeside(image: Image, kernelPath: string, version: string): Promise<Buffer | undefined> {
  const folder = parentOf(kernelPath);
  const paired = baseName(kernelPath).replace(/^kernel(.*)\.img$/, "initramfs$1");
  const name = image
    .list(folder)
    .filter((each) => /^u?init(rd|ramfs)/i.test(each) && image.stat(`${folder}/${each}`)?.type === "file")
    .find((each) => each === paired || each.includes(version) || /^[a-z]+(\.(img|cpio|gz|xz|zst|lz4))*$/i.test(each));
  if (name === undefined) return undefined;
  return (await enterInitramfs(image, `${folder}/${name}`, { warn: () => {} }))?.bytes.whole(LIMITS.initramfsBytes);
}

/** An arm64 kernel can't decompress itself, and QEMU 7 knows neither EFI's zboot wrapper nor any packing but gzip. */
export async function unpacked(stored: Buffer): Promise<Buffer> {
  const isZboot = stored.toString("latin1", 0, 8) === "MZ\0\0zimg" && stored.length > 16;
  const packed = isZboot ? stored.subarray(stored.readUInt32LE(8)).subarray(0, stored.readUInt32LE(12)) : stored;
  const compression = compressionOf(packed);
  return compression ? (await runTool(compression.tool, ["-dc"], { input: packed })).stdout : packed;
}
