import { baseName, parentOf } from "../../../support/file-names.ts";
import { liveNodes, nodeFacts } from "../../../syntax/devicetree/facts.ts";
import { applyOverlay, nodeByPath, type Stray } from "../../../syntax/devicetree/overlay.ts";
import { applyParameter, hasParameter, type Parameter } from "../../../syntax/devicetree/overrides.ts";
import { childNamed, isEnabled, nodeAt, strings, type TreeNode } from "../../../syntax/devicetree/tree.ts";
import type { OverlayStep } from "../../../system/boot/setup.ts";

/** A Raspberry Pi's firmware has its own names for the I2C buses, both as parameters and as labels. */
const BUS_NAMES = new Map([
  ["i2c", "i2c1"],
  ["i2c_arm", "i2c1"],
  ["i2c_vc", "i2c0"],
]);

/** That firmware also takes an alias where a tree lacks a label. */
export function addFirmwareNames(base: TreeNode): void {
  const labels = childNamed(base, "__symbols__").properties;
  for (const [name, path] of base.children.get("aliases")?.properties ?? [])
    if (!labels.has(name)) labels.set(name, path);
  for (const names of [labels, childNamed(base, "__overrides__").properties]) {
    for (const [name, bus] of BUS_NAMES) {
      const value = names.get(name) ?? names.get(bus);
      if (value) names.set(name, value);
    }
  }
}

/** Gathers the nodes that one step sets, for their facts. Steps only add, since any of them may be passed over. */
class Changes {
  private readonly nodes = new Set<TreeNode>();
  private readonly arguments: string[] = [];

  constructor(private readonly base: TreeNode) {}

  note(node: TreeNode, properties: readonly string[]): void {
    for (const each of properties.includes("status") ? liveNodes(node) : [node]) this.nodes.add(each);
    if (properties.includes("bootargs")) this.arguments.push(...strings(node, "bootargs"));
  }

  /** As `treeFacts`, with `arguments TEXT` for what goes on the kernel's command line. The root is the board itself. */
  facts(): string[] {
    const devices = nodeFacts(this.base, this.nodes).filter((fact) => !fact.startsWith("node / "));
    return [...devices, ...this.arguments.map((text) => `arguments ${text}`)];
  }
}

/** Sets a parameter of the board's tree, and gives the facts of what it touches. */
export function parameterFacts(base: TreeNode, parameter: Parameter): string[] {
  if (!hasParameter(base, parameter.name)) return [];
  const changes = new Changes(base);
  const live = liveNodes(base);
  for (const [node, property] of applyParameter(base, parameter)) {
    if (isEnabled(node)) changes.note(node, [property]);
    // Another board may pass over the line that turns it off.
    else if (live.has(node)) node.properties.delete("status");
  }
  return changes.facts();
}

/** Does what U-Boot's `fdt set` does, and gives the facts of what it touches. Undefined if the tree has no such node. */
export function propertyFacts(base: TreeNode, path: string, { name, value }: Parameter): string[] | undefined {
  const [labelled] = path.startsWith("&") ? strings(base.children.get("__symbols__"), path.slice(1)) : [];
  const found = labelled === undefined ? nodeByPath(base, path) : nodeAt(base, labelled);
  // A script that says what a node is has made it, and the device counts wherever it lies.
  const node =
    found ?? (name === "compatible" ? childNamed(nodeByPath(base, parentOf(path)) ?? base, baseName(path)) : undefined);
  if (!node) return undefined;
  node.properties.set(name, Buffer.from(`${value.replaceAll(" ", "\0")}\0`));
  const changes = new Changes(base);
  changes.note(node, [name]);
  return changes.facts();
}

/** Applies an overlay, and gives the facts of what it touches. Its devices count even on a bus that is still disabled. */
export function overlayFacts(
  base: TreeNode,
  overlay: TreeNode,
  { name, isCompletedLater }: OverlayStep,
  parameters: readonly Parameter[] | undefined,
): { facts: string[]; strays: Stray[] } {
  const merged = new Map<TreeNode, TreeNode>();
  const strays = applyOverlay(base, overlay, name, { parameters, onMerge: (from, to) => void merged.set(from, to) });
  const changes = new Changes(base);
  const off = new Set<TreeNode | undefined>();
  for (const [from, to] of merged) {
    if (!isCompletedLater && (!isEnabled(from) || off.has(from.parent))) off.add(from);
    else if (isCompletedLater || isEnabled(to) || from.properties.has("status"))
      changes.note(to, [...from.properties.keys()]);
  }
  return { facts: changes.facts(), strays };
}
