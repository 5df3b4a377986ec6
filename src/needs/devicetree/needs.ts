import { kernelTrees, namesMatching, readShippedTree } from "../../modules/device-trees.ts";
import { factsOf, type Observation } from "../../selection/observation.ts";
import { baseName } from "../../support/file-names.ts";
import { type NodeFact, parseNodeFact, parseValueFact, treeFacts } from "../../syntax/devicetree/facts.ts";
import type { Context, ExplainedNeed, Need } from "../need.ts";
import { may } from "../requests.ts";
import { rootFilesystemNeeds } from "../root-filesystem.ts";
import { nodeNeeds } from "./drivers.ts";

export function deviceTreeNeeds(observation: Observation, context: Context): ExplainedNeed[] {
  const facts = currentFacts(observation, context);
  const reason = (detail: string) => ({ kind: "dtb", from: observation.from, detail });
  // Many nodes have no driver, or a built-in one that declares no alias.
  const forNode = (needs: Need[], place: string): ExplainedNeed[] =>
    needs.map(({ what, as }) => ({ what, as, optional: true, reason: reason(place) }));
  const nodes = factsOf(facts, "node").map(parseNodeFact);
  const stated = factsOf(facts, "root");
  const usual = nodes.some(({ roles }) => roles.includes("flash")) ? ["ubifs", "jffs2"] : [];
  return [
    ...nodes.flatMap((node) => forNode(nodeNeeds(node), placeOf(node))),
    ...factsOf(facts, "value")
      .map(parseValueFact)
      .flatMap(({ path, property, text }) => forNode(valueNeeds(property, text), path)),
    ...(factsOf(observation, "board").length + stated.length > 0
      ? rootFilesystemNeeds({ kind: "dtb", from: observation.from }, context, { stated, usual })
      : []),
  ];
}

/** The `firmware-name` strings of the enabled nodes. Other kinds of observation have none. */
export function firmwareNames(observation: Observation, context: Pick<Context, "image" | "catalog">): string[] {
  if (observation.kind !== "dtb") return [];
  return factsOf(currentFacts(observation, context), "value")
    .map(parseValueFact)
    .flatMap(({ property, text }) => (property === "firmware-name" ? [text] : []));
}

/** Bindings change, so a kernel's own tree of the board's name comes before what was stored of another kernel's. */
function currentFacts(
  observation: Observation,
  { image, catalog }: Pick<Context, "image" | "catalog">,
): Pick<Observation, "data"> {
  const [name = "-"] = factsOf(observation, "board");
  if (name === "-") return observation;
  const trees = kernelTrees(image, catalog);
  // Linux 6.5 moved the 32-bit ARM trees into vendors' folders.
  const [own, rival] = trees.has(name) ? [name] : namesMatching(trees, baseName(name));
  if (own === undefined || rival !== undefined) return observation;
  return { data: treeFacts(readShippedTree(image, trees.get(own) as string)) };
}

function placeOf({ path, roles }: NodeFact): string {
  return roles.includes("supplier") ? `${path} (disabled, but an enabled node uses it)` : path;
}

function valueNeeds(property: string, text: string): Need[] {
  if (property === "linux,default-trigger") return may(`ledtrig:${text}`, `ledtrig-${text}`);
  return property === "linux,rc-map-name" ? may(text) : [];
}
