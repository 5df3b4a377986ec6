import { enter } from "../../image/enter.ts";
import { foreignFormat } from "../../image/formats/common/foreign.ts";
import { Volume } from "../../image/formats/common/volume.ts";
import { initramfsFormat } from "../../image/formats/cpio/storage.ts";
import { isErofs } from "../../image/formats/erofs/superblock.ts";
import { isExt } from "../../image/formats/ext/superblock.ts";
import type { Image } from "../../image/image.ts";
import { Refusal } from "../../support/errors.ts";
import { baseName } from "../../support/file-names.ts";
import type { FoundInitramfs } from "../../system/initramfs-files.ts";
import type { Verdict } from "./finding.ts";

export const REBUILD = "build the initramfs again, as with update-initramfs -u";
export const REBUILD_UNIFIED = "build the unified kernel image again";

/** Less the kernel's version. A file with another ending, such as `.conf` or `.enc`, only has a name like one. */
const USUAL_NAME = /^[^.]*(\.(img|cpio|gz|xz|zst|lz4|lzma|bz2|lzo|u-?boot)[^.]*)*$/i;
/** What a kernel mounts from a RAM disk, and a wrapper that a boot loader may take off. */
const RAM_DISK = /cramfs|U-Boot/;

const quiet = (): void => {};

/** For an initramfs that can't be opened. */
export function refusalFaults(path: string, { code, message }: Refusal, fix: string): Verdict[] {
  if (code !== "damaged-image") return [{ kind: "root", message: `the drivers in ${path}: ${message}` }];
  return [{ kind: "root", severity: "error", subject: path, message: `${message}, so it will not boot`, fix }];
}

/** What is wrong with an initramfs as a file, whatever drivers it has. */
export async function initramfsFileFaults(image: Image, version: string, found: FoundInitramfs): Promise<Verdict[]> {
  const { path, files } = found;
  const error = (cause: string, fix = REBUILD): Verdict[] => [
    { kind: "root", severity: "error", subject: path, message: `${cause}, so it will not boot`, fix },
  ];
  if (found.refusal) return refusalFaults(path, found.refusal, REBUILD);
  const wrapping = await wrappingDamage(image, path);
  if (wrapping) return error(wrapping, `${REBUILD}, and wrap it with mkimage or flash-kernel`);
  if (files) return [];
  if (USUAL_NAME.test(baseName(path).replace(version, "")) && (await isJunk(image, path)))
    return error(`${image.describe(path)} is neither a cpio archive nor a filesystem that a kernel starts from`);
  return [{ kind: "root", message: `the drivers in ${path}: it is no cpio archive` }];
}

const ANY_CONTENT = { ...initramfsFormat, recognises: () => true };

/** A wrapper proves its checksums when the file is entered for writing. Nothing is written. */
async function wrappingDamage(image: Image, path: string): Promise<string | undefined> {
  try {
    await enter(image, path, { format: ANY_CONTENT, write: true, warn: quiet });
    return undefined;
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return error.code === "damaged-image" ? error.message : undefined;
  }
}

async function isJunk(image: Image, path: string): Promise<boolean> {
  const bytes = (await enter(image, path, { format: ANY_CONTENT, warn: quiet }))?.bytes;
  if (!bytes) return false;
  const isFilesystem =
    isExt(new Volume(bytes)) || isErofs(bytes) || ["hsqs", "-rom1fs-"].some((magic) => bytes.has(0, magic));
  return !isFilesystem && !RAM_DISK.test(foreignFormat(bytes)?.what ?? "");
}
