import { isSameFile, readShippedTree, treeStem } from "../../../modules/device-trees.ts";
import { Refusal } from "../../../support/errors.ts";
import { baseName } from "../../../support/file-names.ts";
import { plural, someOf, sortedSet } from "../../../support/text.ts";
import { placeText } from "../../../syntax/lines.ts";
import type { System } from "../../../system/system.ts";
import { type FoundTree, kernelPlaces, placesOf } from "./find.ts";

/** The trees of `--dtb auto`: every one that the boot loader names. */
export function findNamedTrees(system: System, kernel?: string): FoundTree[] {
  const { image } = system;
  const named = system.namedBoards();
  if (named.length === 0) throw noneNamed(system, kernel);
  const found = new Set(named.flatMap(({ name, paths }) => (paths.length > 0 ? [treeStem(name)] : [])));
  const missing = named.find(({ name }) => !found.has(treeStem(name)));
  if (missing) {
    throw new Refusal(
      "unknown-name",
      `--dtb auto: ${image.describe(placeText(missing.place))} names ${missing.name}, which is not in the image`,
      "mend that, or give the board's tree with --dtb FILE",
    );
  }
  const kernels = kernelPlaces(image).flatMap((trees) => [...trees]);
  const trees = new Map<string, FoundTree>();
  for (const { paths, place } of named) {
    for (const path of paths) {
      // A copy of a kernel's tree follows that kernel's upgrades. One that someone changed doesn't.
      const [shippedAs] =
        kernels.find(([, own]) => treeStem(own) === treeStem(path) && isSameFile(image, own, path)) ?? [];
      if (trees.has(shippedAs ?? path)) continue;
      const root = readShippedTree(image, path);
      trees.set(shippedAs ?? path, { root, from: baseName(path), shippedAs, namedBy: placeText(place) });
    }
  }
  return [...trees.values()];
}

function noneNamed({ image, bootSetups }: System, kernel: string | undefined): Refusal {
  const picked = bootSetups().flatMap(({ firmwareTrees = [] }) => firmwareTrees);
  const paths = picked.length > 0 ? picked : placesOf(image, kernel).flatMap((trees) => [...trees.values()]);
  const names = sortedSet(paths.filter((path) => /\.dtb$/i.test(path)).map((path) => baseName(path).slice(0, -4)));
  return new Refusal(
    "ambiguous",
    `--dtb auto: no boot loader's file in ${image.name} names a board`,
    names.length === 0
      ? "it has no device trees either, so give a .dtb file"
      : `give --dtb the name of yours, out of ${plural(names.length, "candidate")}: ${someOf(names, 40)}`,
  );
}
