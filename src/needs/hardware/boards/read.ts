import type { Image } from "../../../image/image.ts";
import { factsOf } from "../../../selection/observation.ts";
import type { SelectionOptions } from "../../../selection/settings.ts";
import { readSelection } from "../../../selection/stored.ts";
import { Refusal } from "../../../support/errors.ts";
import { someOf, sortedSet } from "../../../support/text.ts";
import type { Warn } from "../../../support/warnings.ts";
import { parseNodeFact, treeFacts } from "../../../syntax/devicetree/facts.ts";
import { applyOverlay, copyTree, isOverlay, type Stray } from "../../../syntax/devicetree/overlay.ts";
import { emptyTree } from "../../../syntax/devicetree/tree.ts";
import type { System } from "../../../system/system.ts";
import type { FreshObservation } from "../loaded/listing.ts";
import { findNamedTrees } from "./auto.ts";
import { type FoundTree, findShipped, findTree, placesOf } from "./find.ts";
import { appliedFacts } from "./findings.ts";

/**
 * An observation for each `--dtb`. That of a board has its facts (see `treeFacts`) after `board NAME`, the name being
 * `-` unless the tree is one of the image's, and `named PLACE` if `--dtb auto` found it. That of an overlay has what it
 * adds to the boards.
 */
export function readDeviceTrees(system: System, options: SelectionOptions, warn: Warn): FreshObservation[] {
  const { image } = system;
  const trees = (options.dtb ?? []).flatMap((typed) =>
    typed === "auto" ? findNamedTrees(system, options.kernel) : [findTree(image, typed, options.kernel)],
  );
  const boards = trees.filter(({ root }) => !isOverlay(root));
  const overlays = trees.filter((tree) => !boards.includes(tree));
  const observations = boards.map((board) => boardObservation(system, board, options, warn));
  if (overlays.length === 0) return observations;
  const bases = boards.length > 0 || options.reset ? boards : storedBoards(image, options.kernel);
  return [...observations, ...overlayObservations(bases, overlays, warn)];
}

function boardObservation(system: System, board: FoundTree, { infer }: SelectionOptions, warn: Warn): FreshObservation {
  const { root, from, path, shippedAs = "-", namedBy } = board;
  const facts = treeFacts(root);
  const nodes = factsOf({ data: facts }, "node").map(parseNodeFact);
  if (!nodes.some(({ path, compatibles }) => path !== "/" && compatibles.length > 0)) {
    const wayOut = root.children.has("images")
      ? "it is a FIT image, so take the tree out with dumpimage"
      : "give the tree that the board boots with";
    throw new Refusal("bad-input", `${from} describes no devices`, wayOut);
  }
  warn(
    "plugged-devices",
    "a device tree doesn't describe what is plugged into USB or PCI: the host controllers and disks stay; " +
      "for other devices there, add --profile, --preset or --keep",
  );
  const isOwn = shippedAs === "-" && !namedBy && infer !== false;
  const applied = isOwn ? appliedFacts(system, () => copyTree(root, from)) : [];
  const data = [`board ${shippedAs}`, ...(namedBy ? [`named ${namedBy}`] : []), ...new Set([...facts, ...applied])];
  return { kind: "dtb", from, path, data };
}

/** The boards that an earlier prune was given by name. */
function storedBoards(image: Image, kernel: string | undefined): FoundTree[] {
  const names = readSelection(image).observations.flatMap((each) => factsOf(each, "board"));
  const places = placesOf(image, kernel);
  return sortedSet(names).flatMap((name) => findShipped(image, name, places) ?? []);
}

/** Each overlay goes onto every board, after those before it. It only adds: the boot loader may fail to apply it. */
function overlayObservations(
  boards: readonly FoundTree[],
  overlays: readonly FoundTree[],
  warn: Warn,
): FreshObservation[] {
  const bases = boards.length > 0 ? boards.map(({ root }) => root) : [emptyTree()];
  return overlays.map(({ root: overlay, from, path }) => {
    const results = bases.map((base) => {
      const before = new Set(treeFacts(base));
      return { base, before, strays: applyOverlay(base, overlay, from) };
    });
    // In a fleet, an overlay is for some of the boards only.
    const [closest] = results.map(({ strays }) => strays).sort((a, b) => a.length - b.length);
    const isInDoubt = closest?.some(({ enablesUnknown }) => enablesUnknown) ?? false;
    if (closest?.length) warn("stray-overlay", strayWarning(from, closest, boards, isInDoubt));
    const added = results.flatMap(({ base, before }) =>
      treeFacts(base, { withDisabled: isInDoubt }).filter((fact) => !before.has(fact)),
    );
    return { kind: "dtb", from, path, data: [...new Set(added)] };
  });
}

function strayWarning(
  from: string,
  strays: readonly Stray[],
  boards: readonly FoundTree[],
  isInDoubt: boolean,
): string {
  const targets = someOf(sortedSet(strays.map(({ target }) => target)), 4);
  if (boards.length === 0)
    return `${from} is an overlay on ${targets}, and only the devices that it adds count; give the board's tree with another --dtb`;
  return (
    `${from} is an overlay on ${targets}, which ${someOf(boards.map((board) => board.from))} doesn't name, so ` +
    `${isInDoubt ? "the drivers of every disabled node stay too" : "only the devices that it adds count"}; ` +
    "give a tree that it fits, built with dtc -@"
  );
}
