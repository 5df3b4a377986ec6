import type { Image } from "../image/image.ts";
import { type Kernel, listedModules, moduleFiles } from "../modules/kernels.ts";
import { packageFiles } from "./dpkg/lists.ts";
import { addToPackage, PRUNED_FIELD } from "./dpkg/record.ts";
import { Status } from "./dpkg/status.ts";

/** The package that has each file of a kernel's folder, by the file's relative path. */
export function moduleOwners(image: Image, { folder }: Kernel): Map<string, string> {
  const owners = new Map<string, string>();
  for (const { infoName, paths, locate } of packageFiles(image, ["/modules/"])) {
    for (const real of paths.map(locate))
      if (real.startsWith(`${folder}/`)) owners.set(real.slice(folder.length + 1), infoName);
  }
  return owners;
}

/** Lists files of a kernel's folder with their packages again. A package that is whole once more loses its mark. */
export async function recordRestored(
  image: Image,
  kernel: Kernel,
  paths: readonly string[],
  ownerOf: (path: string) => string | undefined,
): Promise<void> {
  const status = Status.read(image);
  if (!status) return;
  const present = new Set(moduleFiles(image, kernel).map(({ name }) => name));
  const isWhole = [...listedModules(image, kernel, "modules.order").keys()].every((name) => present.has(name));
  for (const { infoName, paths: listed, locate } of packageFiles(image, ["/modules/"])) {
    // The package's own spelling of the folder, with or without /usr.
    const folder = listed.find((path) => locate(path) === kernel.folder);
    const own = paths.filter((path) => ownerOf(path) === infoName);
    if (folder === undefined || own.length === 0) continue;
    await addToPackage(
      image,
      infoName,
      own.map((path) => `${folder}/${path}`),
    );
    if (isWhole) for (const stanza of status.find(infoName)) stanza.setField(PRUNED_FIELD, undefined);
  }
  status.save();
}
