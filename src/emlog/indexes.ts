import type { Image } from "../image/image.ts";
import { parseModulesDep, reindex } from "../modules/depmod.ts";
import { type Kernel, moduleFiles } from "../modules/kernels.ts";
import { moduleName } from "../modules/names.ts";
import { openPackageDatabase } from "../packages/index.ts";
import { readSelection } from "../selection/stored.ts";
import type { Warn } from "../support/warnings.ts";
import { installedModules } from "./module-file.ts";

/** Whether a prune with this `--kernel` reindexes the kernel. One that an earlier `--kernel` left out stays as it is. */
export function isReindexedByPrune(image: Image, { version }: Kernel, only: string | undefined): boolean {
  try {
    return only === version || !readSelection(image).spared.includes(version);
  } catch {
    // The prune reports a damaged selection itself, or resets it.
    return false;
  }
}

/** Runs depmod unless the indexes have the module as it is. With `isLeftToPrune`, does only what a plan needs. */
export async function indexModule(
  image: Image,
  kernel: Kernel,
  { isChanged, isLeftToPrune }: { isChanged: boolean; isLeftToPrune: boolean },
  warn: Warn,
): Promise<void> {
  const depFile = `${kernel.folder}/modules.dep`;
  const [file = ""] = installedModules(image, kernel);
  const path = file.slice(kernel.folder.length + 1);
  const indexed = (): string | undefined =>
    [...parseModulesDep(image.read(depFile)).keys()].find((each) => moduleName(each) === "emlog");
  const listed = indexed();
  const isCurrent =
    listed !== undefined && image.stat(`${kernel.folder}/${listed}`) && image.read(`${depFile}.bin`)?.includes(listed);
  if (isChanged || !isCurrent) {
    const dep = image.read(depFile);
    const isOnlyOne = moduleFiles(image, kernel).filter(({ name }) => name === "emlog").length === 1;
    // The plan trusts a modules.dep that lists what is there, and the prune then indexes just the kept modules.
    if (isLeftToPrune && dep && listed === undefined && isOnlyOne) {
      image.write(depFile, Buffer.concat([dep, Buffer.from(`${path}:\n`)]));
    } else {
      await reindex(image, kernel);
      // Some kernel packages ship the indexes.
      await openPackageDatabase(image).recordChanges([kernel.folder]);
    }
  }
  const winner = indexed();
  if (winner !== path) {
    warn(
      "emlog-hidden",
      winner
        ? `modprobe will load ${kernel.folder}/${winner} in place of the emlog just installed; remove that one, and run this again`
        : `the image's depmod.d excludes ${file}, so modprobe won't find it; remove that exclude line, and run this again`,
    );
  }
}
