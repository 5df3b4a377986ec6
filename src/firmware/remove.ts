import type { Image } from "../image/image.ts";
import { parentOf } from "../support/file-names.ts";
import type { FirmwarePlan } from "../support/results.ts";
import { FirmwareTree } from "./tree.ts";

/** Notes the removals in `image`, and gives the real paths of the firmware folders, for dpkg's records. */
export function removeFirmware(image: Image, plan: FirmwarePlan): string[] {
  const { root, names, folderLinks } = new FirmwareTree(image);
  if (root === undefined) return [];
  // A file goes before the links to it, so that after a crash the declared name still leads to what is left.
  const distance = new Map<string, number>();
  for (const { hops } of names)
    hops.forEach((hop, index) => void distance.set(hop, Math.max(distance.get(hop) ?? 0, hops.length - index)));
  const removed = plan.remove.map(({ path }) => `${root}/${path}`);
  const distanceOf = (real: string): number => distance.get(real) ?? 0;
  const distances = [...new Set(removed.map(distanceOf))].sort((a, b) => a - b);
  image.removeInTurns(distances.map((each) => removed.filter((real) => distanceOf(real) === each)));

  const linked = new Set([...folderLinks].filter(([link]) => image.lstat(link)).map(([, folder]) => folder));
  for (const start of new Set(removed.map(parentOf))) {
    for (let folder = start; folder !== root && !linked.has(folder); folder = parentOf(folder)) {
      if (image.list(folder).length > 0) break;
      image.remove(folder);
    }
  }
  return [root];
}
