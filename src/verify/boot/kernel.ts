import { existsSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { compressionOf } from "../../image/compression.ts";
import type { Image } from "../../image/image.ts";
import { chooseKernels, type Kernel } from "../../modules/kernels.ts";
import { Refusal, UsageError } from "../../support/errors.ts";
import { LIMITS } from "../../support/limits.ts";
import { runTool } from "../../support/tools.ts";
import { readUserFile } from "../../support/user-file.ts";

export type Architecture = "amd64" | "arm64";

export interface BootKernel extends Kernel {
  architecture: Architecture;
  /** In a form that QEMU loads. */
  bytes: Buffer;
  initramfs?: Buffer;
}

const KERNEL_NAMES = ["vmlinuz", "Image", "Image.gz", "bzImage", "vmlinux"];

/** `wanted` is a version, or a kernel file of the host. The default is the image's newest. */
export async function findKernel(image: Image, wanted: string | undefined, notes: string[]): Promise<BootKernel> {
  const all = chooseKernels(image).toSorted((a, b) => b.version.localeCompare(a.version, "en", { numeric: true }));
  const isVersion = all.some(({ version }) => version === wanted);
  if (wanted !== undefined && !isVersion && (wanted.includes("/") || existsSync(wanted)))
    return hostKernel(all, wanted);

  const kernel = chooseKernels(image, wanted, all)[0] as Kernel;
  const { version, folder } = kernel;
  if (wanted === undefined && all.length > 1) notes.push(`only the newest kernel was booted; --kernel picks another`);
  // A name with no version in it says which kernel it is only where there is one.
  const flavour = /^vmlinuz-[a-z]/;
  const unversioned =
    all.length > 1 ? [] : [...KERNEL_NAMES, ...image.list("/boot").filter((name) => flavour.test(name))];
  const path = [
    ...KERNEL_NAMES.map((name) => `/boot/${name}-${version}`),
    `${folder}/vmlinuz`,
    ...unversioned.flatMap((name) => [`/boot/${name}`, `/${name}`]),
  ].find((candidate) => image.stat(candidate)?.type === "file");
  if (path === undefined) {
    throw new Refusal(
      "missing-file",
      `${image.describe(`/boot/vmlinuz-${version}`)} is missing`,
      "name the kernel with --kernel FILE",
    );
  }
  const initramfs = initramfsNames(version, basename(path))
    .map((name) => `/boot/${name}`)
    .find((candidate) => image.stat(candidate)?.type === "file");
  return {
    ...kernel,
    ...(await loadable(image.read(path, LIMITS.moduleBytes) as Buffer, image.describe(path))),
    initramfs: initramfs === undefined ? undefined : image.read(initramfs, LIMITS.moduleBytes),
  };
}

async function hostKernel(all: Kernel[], file: string): Promise<BootKernel> {
  const loaded = await loadable(readUserFile(file, LIMITS.moduleBytes), file);
  const kernel = all.find(({ version }) => loaded.bytes.includes(`${version} (`));
  if (!kernel) {
    const versions = all.map(({ version }) => version).join(" or ");
    throw new UsageError(`${file} is not the kernel of the image's modules`, `name the file of ${versions}`);
  }
  const initramfs = initramfsNames(kernel.version, basename(file))
    .map((name) => join(dirname(file), name))
    .find(existsSync);
  return {
    ...kernel,
    ...loaded,
    initramfs: initramfs === undefined ? undefined : readUserFile(initramfs, LIMITS.moduleBytes),
  };
}

function initramfsNames(version: string, kernelName: string): string[] {
  const flavour = kernelName.slice(kernelName.indexOf("-") + 1);
  return [version, flavour].flatMap((name) => [
    `initrd.img-${name}`,
    `initramfs-${name}.img`,
    `initramfs-${name}`,
    `initrd-${name}`,
  ]);
}

/** An arm64 kernel can't decompress itself, and QEMU 7 knows neither EFI's zboot wrapper nor any packing but gzip. */
async function loadable(stored: Buffer, source: string): Promise<Pick<BootKernel, "architecture" | "bytes">> {
  const has = (bytes: Buffer, at: number, magic: string): boolean =>
    bytes.toString("latin1", at, at + magic.length) === magic;
  const isZboot = has(stored, 0, "MZ\0\0zimg") && stored.length > 16;
  const packed = isZboot ? stored.subarray(stored.readUInt32LE(8)).subarray(0, stored.readUInt32LE(12)) : stored;
  const compression = compressionOf(packed);
  const bytes = compression ? (await runTool(compression.tool, ["-dc"], { input: packed })).stdout : packed;
  if (has(bytes, 0x202, "HdrS")) return { architecture: "amd64", bytes };
  if (has(bytes, 0x38, "ARM\x64")) return { architecture: "arm64", bytes };
  throw new Refusal(
    "cannot-boot",
    `${source} is no amd64 or arm64 kernel, and boot runs no other`,
    "kmodtrim check works on any",
  );
}
