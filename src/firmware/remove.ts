import type { Image } from "../image/image.ts";
import { parentOf } from "../support/file-names.ts";
import type { FirmwarePlan } from "../types.ts";
import { FirmwareTree } from "./tree.ts";

/** Notes the removals in `image`, and gives the real paths of the firmware folders, for dpkg's records. */
export function removeFirmware(image: Image, plan: FirmwarePlan): string[] {
  const { root, names, folderLinks } = new FirmwareTree(image);
  if (root === undefined) return [];
  // A file goes before the links to it, so that after a crash the declared name still leads to what is left.
  const distance = new Map<string, number>();
  for (const { hops } of names)
    hops.forEach((hop, index) => void distance.set(hop, Math.max(distance.get(hop) ?? 0, hops.length - index)));
  const removed = plan.remove
    .map(({ path }) => `${root}/${path}`)
    .sort((a, b) => (distance.get(a) ?? 0) - (distance.get(b) ?? 0));
  for (const real of removed) image.remove(real);

  const linked = new Set([...folderLinks].filter(([link]) => image.lstat(link)).map(([, folder]) => folder));
  for (const start of new Set(removed.map(parentOf))) {
    for (let folder = start; folder !== root && !linked.has(folder); folder = parentOf(folder)) {
      if (image.list(folder).length > 0) break;
      image.remove(folder);
    }
  }
  return [root];
}
