import { statSync } from "node:fs";
import type { Image } from "../../../image/image.ts";
import {
  bootTrees,
  isSameFile,
  kernelTrees,
  localTrees,
  namesMatching,
  readShippedTree,
  type ShippedTrees,
} from "../../../modules/device-trees.ts";
import { moduleFolders } from "../../../modules/kernels.ts";
import { sourceNames } from "../../../selection/observation.ts";
import { SELECTION_FILE } from "../../../selection/stored.ts";
import { Refusal, UsageError } from "../../../support/errors.ts";
import { baseName } from "../../../support/file-names.ts";
import { LIMITS } from "../../../support/limits.ts";
import { didYouMean } from "../../../support/near.ts";
import { someOf, sortedSet } from "../../../support/text.ts";
import { readUserFile } from "../../../support/user-file.ts";
import { parseDeviceTree } from "../../../syntax/devicetree/parse.ts";
import type { TreeNode } from "../../../syntax/devicetree/tree.ts";

export interface FoundTree {
  root: TreeNode;
  /** The name of its file. */
  from: string;
  /** As the user gave it, for a file of the host. */
  path?: string;
  /** Its name among the image's trees, if it is one of those. */
  shippedAs?: string;
  /** The boot loader's line that names it, where `--dtb auto` found it. */
  namedBy?: string;
}

/** The tree that `--dtb` names: a file of the host if there is one, or else one of the image's. */
export function findTree(image: Image, typed: string, kernel?: string): FoundTree {
  if (typed.trim() === "") throw new UsageError("--dtb is empty", "name a device tree, or leave it out");
  const onHost = statSync(typed, { throwIfNoEntry: false });
  if (typed === "-" || (onHost && !onHost.isDirectory())) {
    const { source, from } = sourceNames(typed);
    return { root: parseDeviceTree(readUserFile(typed, LIMITS.treeBytes), source), from, path: typed };
  }
  const places = placesOf(image, kernel);
  const found = findShipped(image, typed, places);
  if (found) return found;
  if (onHost)
    throw new Refusal("bad-input", `--dtb ${typed} is a folder`, "give a .dtb file, or the device's /sys/firmware/fdt");

  const names = places.flatMap((trees) => [...trees.keys()]);
  if (names.length === 0)
    throw new Refusal(
      "unknown-name",
      `--dtb ${typed}: there is no such file, and ${image.name} has no device trees`,
      "give a .dtb file",
    );
  throw new Refusal(
    "unknown-name",
    `--dtb ${typed}: there is no such file, nor a device tree of that name in ${image.name}`,
    wereTreesPruned(image)
      ? `${nearTrees(typed, names)} (--device-trees removed other boards' trees; kmodtrim restore --dtb brings one back)`
      : nearTrees(typed, names),
  );
}

function wereTreesPruned(image: Image): boolean {
  return image.readText(SELECTION_FILE)?.includes('"deviceTrees": true') ?? false;
}

/** People know a board by its model, and leave out the SoC and the dashes: `rpi3b` for `bcm2837-rpi-3-b`. */
function nearTrees(typed: string, names: readonly string[]): string {
  const stem = (name: string): string => baseName(name).replace(/\.dt[bs]o?$/, "");
  const squeezed = (name: string): string => name.toLowerCase().replace(/[^a-z\d]/g, "");
  const stems = sortedSet(names.map(stem));
  const containing = stems
    .filter((name) => squeezed(name).includes(squeezed(stem(typed))))
    .sort((a, b) => a.length - b.length);
  if (containing.length > 0) return `did you mean ${someOf(containing, 6)}?`;
  return didYouMean(stem(typed), stems) ?? `it has ${someOf(stems, 4)}`;
}

/** Where to look for a name, the newest kernel first. */
export function placesOf(image: Image, only?: string): ShippedTrees[] {
  return [...kernelPlaces(image, only), bootTrees(image), localTrees(image)];
}

export function kernelPlaces(image: Image, only?: string): ShippedTrees[] {
  const kernels = moduleFolders(image)
    .kernels.filter(({ version }) => only === undefined || version === only)
    .sort((a, b) => b.version.localeCompare(a.version, "en", { numeric: true }));
  return kernels.map((kernel) => kernelTrees(image, kernel));
}

export function findShipped(image: Image, typed: string, places: readonly ShippedTrees[]): FoundTree | undefined {
  if (typed.startsWith("/")) {
    const isThere = image.stat(typed)?.type === "file";
    return isThere ? { root: readShippedTree(image, typed), from: baseName(typed) } : undefined;
  }
  for (const trees of places) {
    const names = namesMatching(trees, typed);
    const paths = new Map(names.map((name) => [image.realPath(trees.get(name) as string), name]));
    // Each boot partition of an A/B card has a copy.
    const [first = "", ...others] = paths.keys();
    if (others.some((path) => !/^\/(boot|efi)\//.test(path) || !isSameFile(image, first, path)))
      throw new Refusal("ambiguous", `--dtb ${typed} could be ${someOf(names)}`, "give one of those names");
    for (const [path, name] of paths)
      return { root: readShippedTree(image, path), from: baseName(name), shippedAs: name };
  }
  return undefined;
}
