import type { Image } from "../../../image/image.ts";
import { readShippedTree, treeStem } from "../../../modules/device-trees.ts";
import { factsOf, type Observation } from "../../../selection/observation.ts";
import { Refusal } from "../../../support/errors.ts";
import { baseName } from "../../../support/file-names.ts";
import { LIMITS } from "../../../support/limits.ts";
import { parseNodeFact } from "../../../syntax/devicetree/facts.ts";
import { strings, type TreeNode } from "../../../syntax/devicetree/tree.ts";
import { isSameModel } from "../../../system/boot/raspberry-pi.ts";

/** A board that `--dtb` gave. */
export interface Board {
  /** The name of its tree's file. */
  name: string;
  /** The first `compatible` of its root, which says what board it is. */
  compatible?: string;
}

export function boardsOf(observations: readonly Observation[]): Board[] {
  return observations.flatMap((observation) =>
    factsOf(observation, "board").map((name) => {
      const root = factsOf(observation, "node").find((fact) => fact.startsWith("/ "));
      return {
        name: baseName(name === "-" ? observation.from : name),
        compatible: root && parseNodeFact(root).compatibles[0],
      };
    }),
  );
}

/**
 * The trees among `paths` that these boards may boot with. They go by name, and where none has it, as after a kernel
 * renamed the tree or for a copy of /sys/firmware/fdt, by what the tree says it is.
 */
export function treesOfBoards(image: Image, boards: readonly Board[], paths: readonly string[]): string[] {
  const trees = paths.filter((path) => /\.dtb$/i.test(path));
  const found = boards.flatMap(({ name, compatible }) => {
    const namesakes = trees.filter((path) => treeStem(path) === treeStem(name));
    const own =
      namesakes.length > 0 || !compatible
        ? namesakes
        : trees.filter((path) => strings(treeWith(image, path, [compatible]), "compatible")[0] === compatible);
    return [...own, ...trees.filter((path) => [name, ...own].some((each) => isSameModel(each, path)))];
  });
  return [...new Set(found)];
}

/** The tree at `path`, if it is sound and has all of these strings somewhere. Most are ruled out without parsing. */
export function treeWith(image: Image, path: string, texts: readonly string[] = []): TreeNode | undefined {
  try {
    const bytes = texts.length > 0 ? image.read(path, LIMITS.treeBytes) : undefined;
    return texts.every((text) => bytes?.includes(`${text}\0`)) ? readShippedTree(image, path) : undefined;
  } catch (error) {
    if (error instanceof Refusal) return undefined;
    throw error;
  }
}
