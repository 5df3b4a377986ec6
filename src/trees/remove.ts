import type { Image } from "../image/image.ts";
import { kernelTreeFolders } from "../modules/device-trees.ts";
import type { Kernel } from "../modules/kernels.ts";
import { parentOf } from "../support/file-names.ts";
import type { DeviceTreePlan } from "../support/results.ts";

/** Notes the removals in `image`, and gives the real paths of the trees' folders, for dpkg's records. */
export function removeTrees(image: Image, plan: DeviceTreePlan, kernels: readonly Kernel[]): string[] {
  const tops = kernels
    .flatMap(kernelTreeFolders)
    .filter((folder) => image.stat(folder)?.type === "folder")
    .map((folder) => image.realPath(folder));
  const isInTop = (path: string): boolean => tops.some((top) => path.startsWith(`${top}/`));
  // Links go first: one that a crash left leading nowhere would not be found again.
  const turns = [0, 1].map((sign) => plan.remove.flatMap(({ path, bytes }) => (Math.sign(bytes) === sign ? path : [])));
  image.removeInTurns(turns);
  const folders = [...new Set(turns.flat().map(parentOf))];
  for (let folder of folders) {
    // A vendor's folder goes with its last tree. Any other may be a mount point, or something that a script expects.
    for (; isInTop(folder) && image.list(folder).length === 0; folder = parentOf(folder)) image.remove(folder);
  }
  return [...new Set([...tops, ...folders.filter((folder) => !isInTop(folder))])];
}
