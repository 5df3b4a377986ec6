import type { Bytes } from "../../image/bytes/bytes.ts";
import type { Image } from "../../image/image.ts";
import type { FormatOptions } from "../../image/tree/storage.ts";

/** A package that is not installed. It lasts as long as the workspace that it was opened in. */
export interface PackageFile {
  name: string;
  /** Its files, each at the path where it would be installed. */
  image: Image;
  /** The versions that installed packages must have for its modules to fit, where its kernel's version doesn't tell. */
  builtWith?: Record<string, string | undefined>;
}

/** One manager's package files. Each method gives undefined for a file that is none of them. */
export interface PackageFormat {
  /** For a package that starts with a mark of its own. */
  fromBytes?(bytes: Bytes, options: FormatOptions): Promise<PackageFile | undefined>;
  /** For a package that is a tar, compressed or not, which `archive` has opened. */
  fromArchive?(archive: Image, options: FormatOptions): Promise<PackageFile | undefined>;
}

/** The packages of pacman and apk are tars of their files, with a .PKGINFO among them. */
export const PKGINFO_TAR: PackageFormat = {
  async fromArchive(image) {
    const name = /^pkgname = (\S+)$/m.exec(image.readText("/.PKGINFO") ?? "")?.[1];
    return name === undefined ? undefined : { name, image };
  },
};
