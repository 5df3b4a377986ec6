import { type FirmwareTree, firmwareMatcher, isWildcard } from "../../firmware/tree.ts";
import type { Catalog } from "../../modules/catalog.ts";
import { valuesOf } from "../../modules/modinfo.ts";
import { readKeptList } from "../../selection/kept-list.ts";
import type { Selection } from "../../selection/stored.ts";
import { someOf, sortedSet } from "../../support/text.ts";
import type { Finding } from "./finding.ts";
import type { ReadModule } from "./modules.ts";

/** Only a warning: drivers declare files for every chip that they know, and some that were never published. */
export function* checkFirmware(
  tree: FirmwareTree,
  catalog: Catalog,
  modules: readonly ReadModule[],
  selection: Selection,
): Iterable<Finding> {
  const drops = selection.dropFirmware.map(firmwareMatcher);
  const isThere = (declared: string): boolean => {
    const ending = declared.slice(declared.lastIndexOf("."));
    const versions = tree.relatives(declared).filter(({ request }) => request.endsWith(ending));
    return [...tree.declared(declared), ...versions].some(({ isDangling }) => !isDangling);
  };
  // A mode that deletes nothing leaves thousands of drivers that the device is not meant to load.
  const kept = readKeptList(catalog.image)?.keep.get(catalog.version);
  const meant = kept ? modules.filter(({ name }) => kept.includes(name)) : modules;
  for (const [name, info] of [...meant.map(({ name, info }) => [name, info] as const), ...catalog.builtinInfo]) {
    const declared = sortedSet(valuesOf(info, "firmware")).filter((file) => !drops.some((matches) => matches(file)));
    const absent = declared.filter((file) => !isThere(file));
    // A wildcard stands for files that may exist, unless it is all that the driver has.
    const missing = absent.length < declared.length ? absent.filter((file) => !isWildcard(file)) : absent;
    if (missing.length === 0) continue;
    const share = absent.length < declared.length ? `${missing.length} of ${declared.length}` : "all";
    yield {
      kind: "firmware",
      severity: "warning",
      subject: name,
      message: `${name} lacks ${share} of its firmware (${someOf(missing, 3)}), so a device that needs that will not start`,
      fix: "if you have such a device, install its firmware package",
    };
  }
}
