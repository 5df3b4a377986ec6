import type { Image } from "../image/image.ts";
import { bootTrees, kernelTrees, readShippedTree } from "../modules/device-trees.ts";
import { bootFindings, firmwareIn, firmwareNames } from "../needs/index.ts";
import type { Decision } from "../plan/decide.ts";
import { LIMITS } from "../support/limits.ts";
import { descendants, strings } from "../syntax/devicetree/tree.ts";
import { placeText } from "../syntax/lines.ts";

const PROPERTY = "firmware-name";

/**
 * The `firmware-name` strings of the board and its overlays, each with the tree that has it. Without `--dtb` the board is not known,
 * so every tree in the image counts.
 */
export function deviceTreeFirmware(image: Image, decision: Decision): [names: string[], from: string][] {
  const loaded = bootFindings(decision.system, decision.selection.observations, () => {});
  return [
    ...boardFirmware(image, decision),
    ...loaded.map(({ facts, place }): [string[], string] => [firmwareIn({ data: facts }), placeText(place)]),
  ];
}

function boardFirmware(image: Image, decision: Decision): [names: string[], from: string][] {
  const given = decision.selection.observations.filter(({ kind }) => kind === "dtb");
  if (given.length > 0) {
    return given.flatMap((tree) =>
      decision.kernels.map(({ catalog }): [string[], string] => [firmwareNames(tree, catalog), tree.from]),
    );
  }
  const places = [bootTrees(image), ...decision.active.folders.kernels.map((kernel) => kernelTrees(image, kernel))];
  const paths = [...new Set(places.flatMap((trees) => [...trees.values()]))];
  return paths
    .filter((path) => image.read(path, LIMITS.databaseBytes)?.includes(`${PROPERTY}\0`))
    .map((path) => [descendants(readShippedTree(image, path)).flatMap((node) => strings(node, PROPERTY)), path]);
}
