import type { Image } from "../../image/image.ts";
import type { Kernel } from "../../modules/kernels.ts";
import { baseName } from "../../support/file-names.ts";
import { fnmatch } from "../../support/fnmatch.ts";
import { lazy, remembered } from "../../support/remembered.ts";
import { placeText } from "../../syntax/lines.ts";
import { NO_DATABASE, type Owner, type PackageDatabase } from "../core/database.ts";
import { namesakeOf, YOCTO_MODULE } from "../core/split.ts";
import { installedPackages } from "./installed.ts";
import { aptSource, type KernelPackage, kernelPackages, likelyOwners } from "./kernel-packages.ts";
import { infoNames, packageFiles, readInventory, readList } from "./lists.ts";
import { pathExcludes } from "./path-exclude.ts";
import { recordChanges, recordRestored } from "./record.ts";
import { ADMIN_FOLDER, Status } from "./status.ts";

export function dpkg(image: Image): PackageDatabase | undefined {
  const hasProgram = (): boolean =>
    image.stat("/usr/bin/dpkg") !== undefined && baseName(image.realPath("/usr/bin/dpkg")) !== "busybox";
  if (!image.stat(ADMIN_FOLDER) && !image.stat("/etc/dpkg") && !hasProgram()) return undefined;

  const excludeOf = lazy(() => pathExcludes(image));
  const byKernel = new Map<string, KernelPackage[]>();
  const packagesFor = (kernel: Kernel, path = ""): KernelPackage[] => {
    const packages = remembered(byKernel, kernel.version, () => kernelPackages(image, kernel));
    const namesake = namesakeOf(packages, kernel, path);
    return namesake ? [namesake] : likelyOwners(packages, path);
  };

  return {
    manager: "dpkg",

    owners(hint) {
      const owners = new Map<string, Owner>();
      for (const { infoName: name, paths, locate } of packageFiles(image, [hint]))
        for (const listed of paths) owners.set(locate(listed), { name, listed });
      return owners;
    },

    inventory: (ignored) => readInventory(image, ignored),

    installed: (hint) => installedPackages(image, hint),

    filesOf: (glob) =>
      infoNames(image).flatMap((name) => (fnmatch(glob, name.replace(/:.*/, "")) ? readList(image, name) : [])),

    isMidway: (name) =>
      Status.read(image)
        ?.find(name)
        .some((stanza) => stanza.isMidway),

    exclusionOf(kernel, path) {
      const placeOf = excludeOf();
      const folderOf = (): string => packagesFor(kernel, path)[0]?.folder ?? `/lib/modules/${kernel.version}`;
      const place = placeOf?.(`${folderOf()}/${path}`);
      return place && `dpkg's path-exclude at ${placeText(place)}`;
    },

    sourceOf(kernel, path) {
      const packages = packagesFor(kernel, path);
      const source = aptSource(image, packages) ?? NO_DATABASE.sourceOf(kernel);
      return YOCTO_MODULE.test(packages[0]?.name ?? "") ? { ...source, further: [] } : source;
    },

    async verify(isInScope) {
      const status = Status.read(image);
      return status ? (await import("./verify.ts")).verify(image, status, isInScope) : NO_DATABASE.verify(isInScope);
    },

    whileLocked: async (use) => (await import("./lock.ts")).withDpkgLocks(image, use),

    async recordChanges(folders) {
      const changed = await recordChanges(image, folders);
      return changed.length > 0 ? `updated dpkg's records of ${changed.join(", ")}` : undefined;
    },

    async recordRestored(restored, isWhole = false) {
      for (const { name, paths } of restored) await recordRestored(image, name, paths, isWhole);
    },

    warnIfStale(warn) {
      if (!hasProgram() || image.stat(`${ADMIN_FOLDER}/status`)) return;
      warn(
        "foreign-packages",
        `${image.name} has dpkg but not its database, ${ADMIN_FOLDER}, so its lists of files are not updated; ` +
          "if /var is another partition, mount it in place and prune the folder",
      );
    },
  };
}
