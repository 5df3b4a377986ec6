import type { Image } from "../image/image.ts";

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
