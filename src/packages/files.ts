import { statSync } from "node:fs";
import { withWorkspace } from "../image/bytes/workspace.ts";
import type { Image, Part } from "../image/image.ts";
import { withImage } from "../image/open.ts";
import type { Warn } from "../support/warnings.ts";
import { ADB_FILES } from "./apk/package-file.ts";
import { type PackageFile, type PackageFormat, PKGINFO_TAR } from "./core/package-file.ts";
import { DEB_FILES } from "./deb.ts";
import { IPK_FILES } from "./opkg/package-file.ts";
import { RPM_FILES } from "./rpm/package-file.ts";

const FORMATS: readonly PackageFormat[] = [RPM_FILES, ADB_FILES, IPK_FILES, DEB_FILES, PKGINFO_TAR];

/** Opens, for reading, a package of any manager or else an image, which has no `name`. */
export function withPackageOrImage<T>(
  path: string,
  options: Part & { warn: Warn },
  use: (opened: Partial<PackageFile> & { image: Image }) => Promise<T>,
): Promise<T> {
  return withWorkspace(async (workspace) => {
    const reading = { workspace, warn: options.warn };
    const bytes = path !== "-" && statSync(path).isFile() ? workspace.open(path, path) : undefined;
    const marked = bytes && (await firstOf((format) => format.fromBytes?.(bytes, reading)));
    if (marked) return use(marked);
    return withImage(path, { ...options, isSource: true }, async (image) => {
      const isTar = image.format.asTar === "itself";
      return use((isTar && (await firstOf((format) => format.fromArchive?.(image, reading)))) || { image });
    });
  });
}

async function firstOf(
  open: (format: PackageFormat) => Promise<PackageFile | undefined> | undefined,
): Promise<PackageFile | undefined> {
  for (const format of FORMATS) {
    const file = await open(format);
    if (file) return file;
  }
  return undefined;
}
