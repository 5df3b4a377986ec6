import type { Catalog } from "../../../modules/catalog.ts";
import { kernelTrees, namesMatching, readShippedTree } from "../../../modules/device-trees.ts";
import { factsOf, type Observation } from "../../../selection/observation.ts";
import { baseName } from "../../../support/file-names.ts";
import { type NodeFact, parseNodeFact, parseValueFact, treeFacts } from "../../../syntax/devicetree/facts.ts";
import { type Context, type ExplainedNeed, may, type Need } from "../../core/need.ts";
import type { Reason } from "../../core/reason.ts";
import { rootFilesystemNeeds } from "../../kinds/filesystems.ts";
import { nodeNeeds } from "./drivers.ts";

export function deviceTreeNeeds(observation: Observation, context: Context): ExplainedNeed[] {
  const facts = currentFacts(observation, context.catalog);
  const stated = factsOf(facts, "root");
  const hasFlash = factsOf(facts, "node").some((fact) => parseNodeFact(fact).roles.includes("flash"));
  const usual = hasFlash ? ["ubifs", "jffs2"] : [];
  return [
    ...factNeeds(facts, (node) => ({ kind: "dtb", from: observation.from, detail: placeOf(node) })),
    ...(factsOf(observation, "board").length + stated.length > 0
      ? rootFilesystemNeeds({ kind: "dtb", from: observation.from }, context, { stated, usual })
      : []),
  ];
}

type Node = Pick<NodeFact, "path" | "roles">;

/** What the nodes, values and boot arguments among some facts ask for. */
export function factNeeds(facts: Pick<Observation, "data">, reasonOf: (node: Node) => Reason): ExplainedNeed[] {
  // Many nodes have no driver, or a built-in one that declares no alias.
  const forNode = (needs: Need[], node: Node): ExplainedNeed[] =>
    needs.map(({ what, as }) => ({ what, as, optional: true, reason: reasonOf(node) }));
  return [
    ...factsOf(facts, "node")
      .map(parseNodeFact)
      .flatMap((node) => forNode(nodeNeeds(node), node)),
    ...factsOf(facts, "value")
      .map(parseValueFact)
      .flatMap(({ path, property, text }) => forNode(valueNeeds(property, text), { path, roles: [] })),
    ...factsOf(facts, "arguments").flatMap((text) => forNode(argumentNeeds(text), { path: "/chosen", roles: [] })),
  ];
}

/** A tree turns some drivers on by a parameter of their own, as `dtparam=audio=on` does for a Raspberry Pi's sound. */
function argumentNeeds(text: string): Need[] {
  return text.split(/\s+/).flatMap((word) => {
    const listed = /^(?:rd\.)?modules[-_]load=(.+)/.exec(word)?.[1]?.split(",");
    return may(...(listed ?? /^([\w-]+)\.[\w-]+=(?!0$)/.exec(word)?.slice(1) ?? []));
  });
}

/** The `firmware-name` strings of the enabled nodes. Other kinds of observation have none. */
export function firmwareNames(observation: Observation, catalog: Catalog): string[] {
  if (observation.kind !== "dtb") return [];
  return firmwareIn(currentFacts(observation, catalog));
}

export function firmwareIn(facts: Pick<Observation, "data">): string[] {
  return factsOf(facts, "value")
    .map(parseValueFact)
    .flatMap(({ property, text }) => (property === "firmware-name" ? [text] : []));
}

/** Bindings change, so a kernel's own tree of the board's name comes before what was stored of another kernel's. */
function currentFacts(observation: Observation, catalog: Catalog): Pick<Observation, "data"> {
  const { image } = catalog;
  const [name = "-"] = factsOf(observation, "board");
  if (name === "-") return observation;
  const trees = kernelTrees(image, catalog);
  // Linux 6.5 moved the 32-bit ARM trees into vendors' folders.
  const [own, rival] = trees.has(name) ? [name] : namesMatching(trees, baseName(name));
  if (own === undefined || rival !== undefined) return observation;
  return { data: treeFacts(readShippedTree(image, trees.get(own) as string)) };
}

function placeOf({ path, roles }: Node): string {
  return roles.includes("supplier") ? `${path} (disabled, but an enabled node uses it)` : path;
}

function valueNeeds(property: string, text: string): Need[] {
  if (property === "linux,default-trigger") return may(`ledtrig:${text}`, `ledtrig-${text}`);
  return property === "linux,rc-map-name" ? may(text) : [];
}
