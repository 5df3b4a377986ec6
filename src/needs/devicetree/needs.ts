import { type NodeFact, parseNodeFact, parseValueFact, treeFacts } from "../../devicetree/facts.ts";
import { kernelTrees, namesMatching, readShippedTree } from "../../devicetree/shipped.ts";
import { baseName } from "../../support/file-names.ts";
import { may, type Want } from "../config/wants.ts";
import type { Context, Need } from "../need.ts";
import { factsOf, type Observation } from "../observation.ts";
import { rootFilesystemNeeds } from "../root-filesystem.ts";
import { nodeWants } from "./drivers.ts";

export function deviceTreeNeeds(observation: Observation, context: Context): Need[] {
  const facts = currentFacts(observation, context);
  const reason = (place: string) => ({ kind: "dtb", from: `${observation.from}: ${place}` });
  // Many nodes have no driver, or a built-in one that declares no alias.
  const needs = (wants: Want[], place: string): Need[] =>
    wants.map(({ what, as }) => ({ what, as, optional: true, reason: reason(place) }));
  const nodes = factsOf(facts, "node").map(parseNodeFact);
  const stated = factsOf(facts, "root");
  const usual = nodes.some(({ roles }) => roles.includes("flash")) ? ["ubifs", "jffs2"] : [];
  return [
    ...nodes.flatMap((node) => needs(nodeWants(node), placeOf(node))),
    ...factsOf(facts, "value")
      .map(parseValueFact)
      .flatMap(({ path, property, text }) => needs(valueWants(property, text), path)),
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

function valueWants(property: string, text: string): Want[] {
  if (property === "linux,default-trigger") return may(`ledtrig:${text}`, `ledtrig-${text}`);
  return property === "linux,rc-map-name" ? may(text) : [];
}
