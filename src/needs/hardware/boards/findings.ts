import type { Image } from "../../../image/image.ts";
import { allTreeFiles, localTrees, treeStem } from "../../../modules/device-trees.ts";
import { factsOf, type Observation } from "../../../selection/observation.ts";
import type { Selection } from "../../../selection/stored.ts";
import { baseName } from "../../../support/file-names.ts";
import { lazy, remembered } from "../../../support/remembered.ts";
import { someOf, sortedSet } from "../../../support/text.ts";
import type { Warn } from "../../../support/warnings.ts";
import { treeFacts } from "../../../syntax/devicetree/facts.ts";
import { isOn } from "../../../syntax/devicetree/overrides.ts";
import { emptyTree, strings, type TreeNode } from "../../../syntax/devicetree/tree.ts";
import { type Place, placeText } from "../../../syntax/lines.ts";
import { treesMentioned } from "../../../system/boot/named-boards.ts";
import type { Setup } from "../../../system/boot/setup.ts";
import type { System } from "../../../system/system.ts";
import type { Context, ExplainedNeed } from "../../core/need.ts";
import { type Effect, stepName, Trial } from "./effects.ts";
import { type Board, boardsOf, treesOfBoards, treeWith } from "./given.ts";
import { factNeeds } from "./needs.ts";

/** The facts (see `treeFacts`) of something that a boot loader loads or sets. */
export interface Finding {
  name: string;
  place: Place;
  facts: string[];
}

const WAY_OUT = "mend that, or keep the drivers that it stands for with --dtb FILE or --keep";

/** What the boot loaders add to the hardware that the user described. */
export function bootFindings(system: System, observations: readonly Observation[], warn: Warn): Finding[] {
  const { image } = system;
  const boards = boardsOf(observations);
  const applied = new Set(observations.flatMap((each) => factsOf(each, "applied")));
  const allTrees = lazy(() => allTreeFiles(image));
  const findings = system.bootSetups().flatMap((setup) => {
    const trial = new Trial(image, setup);
    const bases = setup.steps.length > 0 ? tryOnBoards(image, trial, setup, boards, allTrees) : [];
    for (const { place, cause } of [...setup.faults, ...trial.faults()])
      warn("unread-boot-file", `${placeText(place)}: ${cause}; ${WAY_OUT}`);
    for (const effect of trial.effects) {
      if (!applied.has(stepName(effect.step))) warnOfDoubt(trial, effect, bases, warn);
    }
    // A file for many boards names one overlay in each section, and the first line to bring a device is its reason.
    const told = new Map<string, Set<string>>();
    return trial.effects.map(({ step, facts }) => {
      const name = stepName(step);
      const known = remembered(told, name, () => new Set());
      return { name, place: step.place, facts: [...facts].filter((fact) => known.size < known.add(fact).size) };
    });
  });
  return [...findings, ...(boards.length > 0 ? loadedTreeFindings(system, boards, observations, allTrees) : [])];
}

/** Tries a setup on the trees that it may start from, and gives the paths of those that are more than a guess. */
function tryOnBoards(image: Image, trial: Trial, setup: Setup, boards: Board[], allTrees: () => string[]): string[] {
  const tryAll = (paths: readonly string[], widens = false): string[] =>
    paths.filter((path) => {
      const base = treeWith(image, path);
      if (base) trial.on(base, { widens });
      return base;
    });
  const given = boards.length > 0 ? treesOfBoards(image, boards, allTrees()) : [];
  const named = setup.boards.flatMap(({ paths }) => paths);
  const bases = tryAll([...new Set([...named, ...(given.length > 0 ? given : (setup.firmwareTrees ?? []))])]);
  if (bases.length > 0) return trial.effects.some((effect) => trial.isInDoubt(effect)) ? tryAll(bases, true) : bases;

  trial.on(emptyTree());
  // With no board known, every tree counts that an overlay could be meant for.
  const open =
    boards.length > 0 ? [] : trial.effects.filter((effect) => trial.isInDoubt(effect) || trial.missesNode(effect));
  const overlays = new Set(open.flatMap(({ step }) => trial.overlaysOf(step)));
  const nodes = new Set(open.flatMap(({ step }) => ("node" in step && step.node ? [step.node] : [])));
  for (const path of open.length > 0 ? allTrees().filter((each) => /\.dtb$/i.test(each)) : []) {
    const base =
      firstOf(overlays, (overlay) => fittingTree(image, path, overlay)) ??
      firstOf(nodes, (node) => treeWith(image, path, namesIn(node)));
    if (base) trial.on(base);
  }
  return [];
}

function firstOf<T>(items: Iterable<T>, treeFor: (item: T) => TreeNode | undefined): TreeNode | undefined {
  for (const item of items) {
    const tree = treeFor(item);
    if (tree) return tree;
  }
  return undefined;
}

/** The strings that a tree with this node must have. A node's name may be written without its address. */
function namesIn(node: string): string[] {
  return node
    .split("/")
    .flatMap((name, index) => (name.includes("@") || (index === 0 && name) ? name.replace("&", "") : []));
}

function fittingTree(image: Image, path: string, overlay: TreeNode): TreeNode | undefined {
  const labels = [...(overlay.children.get("__fixups__")?.properties.keys() ?? [])];
  const base = treeWith(image, path, labels.length > 0 ? ["__symbols__", ...labels] : []);
  const meant = strings(overlay, "compatible");
  return base && (meant.length === 0 || strings(base, "compatible").some((each) => meant.includes(each)))
    ? base
    : undefined;
}

function warnOfDoubt(trial: Trial, effect: Effect, bases: readonly string[], warn: Warn): void {
  const { step } = effect;
  const start = `${placeText(step.place)}: ${stepName(step)}`;
  if ("parameter" in step) {
    const { name, value } = step.parameter;
    if (bases.length === 0 && (step.node ? trial.missesNode(effect) : isOn(value) && !trial.isOverlayParameter(name)))
      warn("unread-boot-file", `${start} changes the board's tree, which is not in the image; give that with --dtb`);
  } else if (trial.isInDoubt(effect)) {
    const targets = someOf(sortedSet(effect.unknown ?? []), 4);
    warn(
      "stray-overlay",
      bases.length === 0
        ? `${start} enables ${targets}, and only the devices that it adds count; give the board's tree with --dtb`
        : `${start} enables ${targets}, which ${someOf(sortedSet(bases.map(baseName)), 3)} doesn't name, so the ` +
            "drivers of every disabled node stay too; boot with a tree that it fits, built with dtc -@",
    );
  }
}

/**
 * The tree that a given board really boots with may be another: a Raspberry Pi's own, a copy that someone changed, or
 * one of any name that the boot loader is told to load. A script may be for many boards, so of its trees only those
 * count that say they are for this one.
 */
function loadedTreeFindings(
  { image, bootSetups, bootLines, namedBoards }: System,
  boards: readonly Board[],
  observations: readonly Observation[],
  allTrees: () => string[],
): Finding[] {
  const picked = [...bootSetups().flatMap(({ firmwareTrees = [] }) => firmwareTrees), ...localTrees(image).values()];
  const stems = new Set(bootLines().flatMap(({ text }) => treesMentioned(text).map(treeStem)));
  const mentioned = stems.size > 0 ? allTrees().filter((path) => stems.has(treeStem(path))) : [];
  const loaded = new Set([
    ...treesOfBoards(image, boards, [...new Set(picked)]),
    ...namedBoards().flatMap(({ paths }) => paths),
    ...mentioned.filter((path) => boards.some(({ compatible }) => compatible && treeWith(image, path, [compatible]))),
  ]);
  const known = new Set(observations.flatMap(({ data }) => data));
  return [...loaded].map((from) => ({
    name: "the boot loader's tree",
    place: { from },
    facts: treeFacts(treeWith(image, from) ?? emptyTree()).filter((fact) => !known.has(fact)),
  }));
}

/**
 * The facts that the boot loaders add to a tree of the host, which a later run won't have. `applied NAME` says which
 * overlay or parameter is settled by them.
 */
export function appliedFacts({ image, bootSetups }: System, read: () => TreeNode): string[] {
  const facts = bootSetups()
    .filter(({ steps }) => steps.length > 0)
    .flatMap((setup) => {
      const trial = new Trial(image, setup);
      trial.on(read());
      return trial.effects.flatMap(({ step, facts, unknown }) =>
        unknown ? [] : [`applied ${stepName(step)}`, ...facts],
      );
    });
  return [...new Set(facts)];
}

/** The drivers of what the boot loader's overlays and parameters add, however the hardware itself was described. */
export function bootLoaderNeeds({ observations }: Selection, { system, warn }: Context): ExplainedNeed[] {
  return bootFindings(system, observations, warn).flatMap(({ name, place, facts }) =>
    factNeeds({ data: facts }, (node) => ({ kind: "overlay", ...place, detail: `${name}, ${node.path}` })),
  );
}
