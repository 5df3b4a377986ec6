import { createHash } from "node:crypto";
import type { Image } from "../../image/image.ts";
import { MODULE_FILE } from "../../modules/names.ts";
import { LIMITS } from "../../support/limits.ts";
import type { Mismatch } from "../core/database.ts";
import { mismatches } from "../core/mismatches.ts";
import { infoFile, md5sumsPath, type PackageFiles, packageFiles, readLines } from "./lists.ts";
import { pathExcludes } from "./path-exclude.ts";
import type { Status } from "./status.ts";

/** Compares dpkg's lists and sums with the modules and firmware on disk. */
export function verify(image: Image, status: Status, isAsked: (listed: string) => boolean): Mismatch[] {
  const excludeOf = pathExcludes(image);
  // dpkg lists the files that it was told not to unpack.
  const isInScope = (listed: string): boolean => isAsked(listed) && !(excludeOf?.(listed) && !image.lstat(listed));
  return packageFiles(image, ["/lib/modules/", "/lib/firmware/"]).flatMap((files) => {
    // A package that was removed and not purged goes on listing folders.
    const isRemoved = status.find(files.infoName).every(({ state }) => state === "config-files");
    return isRemoved ? [] : [...mismatchesOf(image, files, isInScope)];
  });
}

function mismatchesOf(image: Image, files: PackageFiles, isInScope: (listed: string) => boolean): Iterable<Mismatch> {
  const { infoName: subject } = files;
  const sums = readLines(image, infoFile(subject, "md5sums")).filter((line) => isInScope(md5sumsPath(line)));
  const recorded = new Set([...files.paths.filter(isInScope), ...sums.map(md5sumsPath)]);
  const missing = [...recorded].filter((listed) => !image.lstat(files.locate(listed)));
  const modules = sums.filter((line) => MODULE_FILE.test(line));
  const changed = modules.filter((line) => {
    const bytes = image.read(files.locate(md5sumsPath(line)), LIMITS.moduleBytes);
    return bytes && !line.startsWith(createHash("md5").update(bytes).digest("hex"));
  });
  return mismatches({ manager: "dpkg", verifier: "dpkg --verify" }, subject, missing, changed.map(md5sumsPath));
}
