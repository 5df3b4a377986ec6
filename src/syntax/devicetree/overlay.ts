import { Refusal } from "../../support/errors.ts";
import { LIMITS } from "../../support/limits.ts";
import { quoted } from "../../support/text.ts";
import { applyParameter, type Parameter } from "./overrides.ts";
import {
  byPhandle,
  cells,
  childNamed,
  descendants,
  emptyTree,
  nodeAt,
  pathOf,
  phandleOf,
  strings,
  type TreeNode,
} from "./tree.ts";

const PHANDLES = ["phandle", "linux,phandle"];
const UNRESOLVED = 0xffffffff;

/** A fragment whose target the base tree lacks. */
export interface Stray {
  /** `&label`, or a path. */
  target: string;
  /** Whether it sets a node's status to okay without saying what that node is. */
  enablesUnknown: boolean;
}

export function isOverlay(root: TreeNode): boolean {
  return [...root.children.values()].some((fragment) => contentsOf(fragment).length > 0);
}

function contentsOf({ children }: TreeNode, withDormant = true): TreeNode[] {
  return ["__overlay__", ...(withDormant ? ["__dormant__"] : [])].flatMap((name) => children.get(name) ?? []);
}

export interface OverlayOptions {
  /** These turn `__dormant__` fragments on. Where they are not known, all of those count. */
  parameters?: readonly Parameter[];
  /** Hears of each node of the overlay, a parent first, with the node of the base that it went into. */
  onMerge?(from: TreeNode, to: TreeNode): void;
}

/**
 * Merges an overlay into `base`, as a boot loader does. A fragment with no target there goes below the root, under
 * its target's name, so that its own devices still count.
 */
export function applyOverlay(
  base: TreeNode,
  original: TreeNode,
  source: string,
  { parameters, onMerge }: OverlayOptions = {},
): Stray[] {
  const overlay = copyTree(original, source);
  renumber(overlay, highestPhandle(base));
  const labels = resolveLabels(base, overlay);
  for (const [node, property] of (parameters ?? []).flatMap((parameter) => applyParameter(overlay, parameter)))
    if (property === "target") labels.delete(node);
  if (parameters) mergeInnerFragments(overlay, source);
  const nodes = byPhandle(base);
  const destinations = new Map<TreeNode, TreeNode>();
  const strays: Stray[] = [];
  for (const fragment of overlay.children.values()) {
    for (const content of contentsOf(fragment, !parameters)) {
      const [path] = strings(fragment, "target-path");
      let target =
        labels.get(fragment)?.node ?? (path ? nodeByPath(base, path) : nodes.get(cells(fragment, "target")[0]));
      if (!target) {
        const name = labels.get(fragment)?.label ?? path ?? fragment.name;
        strays.push({ target: name, enablesUnknown: descendants(content).some(isBareEnabling) });
        target = childNamed(base, name.replaceAll("/", "").slice(0, 64));
      }
      merge(target, content, source, (from, to) => {
        destinations.set(from, to);
        onMerge?.(from, to);
        // A later fragment may target a node of this one.
        if (phandleOf(from) !== undefined) nodes.set(phandleOf(from), to);
      });
    }
  }
  exportLabels(base, overlay, destinations);
  return strays;
}

/** A fragment may change another, which may come later or be dormant. So those go first, and into the overlay itself. */
function mergeInnerFragments(overlay: TreeNode, source: string): void {
  const own = byPhandle(overlay);
  for (const [name, fragment] of overlay.children) {
    const target = own.get(cells(fragment, "target")[0]);
    if (!target || descendants(fragment).includes(target)) continue;
    for (const content of contentsOf(fragment, false))
      merge(target, content, source, (from, to) => void (phandleOf(from) && own.set(phandleOf(from), to)));
    overlay.children.delete(name);
  }
}

function highestPhandle(root: TreeNode): number {
  return descendants(root).reduce((highest, node) => Math.max(highest, phandleOf(node) ?? 0), 0);
}

function isBareEnabling(node: TreeNode): boolean {
  return /^ok/.test(strings(node, "status")[0] ?? "") && !node.properties.has("compatible");
}

/** A path may start with an alias. */
export function nodeByPath(base: TreeNode, path: string): TreeNode | undefined {
  if (path.startsWith("/")) return nodeAt(base, path, { loose: true });
  const [alias = "", ...rest] = path.split("/");
  const [start] = strings(base.children.get("aliases"), alias);
  return start === undefined ? undefined : nodeAt(base, [start, ...rest].join("/"), { loose: true });
}

export function copyTree(root: TreeNode, source: string): TreeNode {
  return merge(emptyTree(), root, source);
}

/** Copies one node's properties and children into another. */
function merge(to: TreeNode, from: TreeNode, source: string, visit?: (from: TreeNode, to: TreeNode) => void): TreeNode {
  if (to.depth > LIMITS.treeDepth) {
    throw new Refusal(
      "limit",
      `${source} makes ${quoted(pathOf(to))} more than ${LIMITS.treeDepth} nodes deep`,
      "mend it",
    );
  }
  for (const [name, value] of from.properties) {
    if (!(PHANDLES.includes(name) && to.properties.has(name))) to.properties.set(name, Buffer.from(value));
  }
  visit?.(from, to);
  for (const [name, child] of from.children) merge(childNamed(to, name), child, source, visit);
  return to;
}

function changeCell(node: TreeNode | undefined, property: string, at: number, change: (old: number) => number): void {
  const value = node?.properties.get(property);
  if (value && at >= 0 && at + 4 <= value.length) value.writeUInt32BE(change(value.readUInt32BE(at)) >>> 0, at);
}

/** Moves the overlay's own phandles, and the references that `__local_fixups__` lists, above those of the base. */
function renumber(overlay: TreeNode, shift: number): void {
  const add = (old: number): number => old + shift;
  const fixups = overlay.children.get("__local_fixups__");
  overlay.children.delete("__local_fixups__");
  for (const node of descendants(overlay)) for (const property of PHANDLES) changeCell(node, property, 0, add);
  const follow = (fixup: TreeNode, node: TreeNode | undefined): void => {
    for (const property of fixup.properties.keys())
      for (const at of cells(fixup, property)) changeCell(node, property, at, add);
    for (const [name, child] of fixup.children) follow(child, node?.children.get(name));
  };
  if (fixups) follow(fixups, overlay);
}

/** Fills in the references that `__fixups__` lists, and gives the target of each fragment that names a label. */
function resolveLabels(base: TreeNode, overlay: TreeNode): Map<TreeNode, { label: string; node?: TreeNode }> {
  const targets = new Map<TreeNode, { label: string; node?: TreeNode }>();
  const fixups = overlay.children.get("__fixups__");
  for (const label of fixups?.properties.keys() ?? []) {
    const [path] = strings(base.children.get("__symbols__"), label);
    const node = path === undefined ? undefined : nodeAt(base, path);
    const phandle = node && phandleOf(node);
    for (const use of strings(fixups, label)) {
      const [userPath = "", property = "", at] = use.split(":");
      const user = nodeAt(overlay, userPath);
      changeCell(user, property, Number.parseInt(at ?? "", 10), () => phandle ?? UNRESOLVED);
      if (user && property === "target") targets.set(user, { label: `&${label}`, node });
    }
  }
  return targets;
}

/** A later overlay may use the labels of this one. */
function exportLabels(base: TreeNode, overlay: TreeNode, destinations: ReadonlyMap<TreeNode, TreeNode>): void {
  const symbols = overlay.children.get("__symbols__");
  for (const label of symbols?.properties.keys() ?? []) {
    const node = destinations.get(nodeAt(overlay, strings(symbols, label)[0] ?? "") ?? overlay);
    if (node) childNamed(base, "__symbols__").properties.set(label, Buffer.from(pathOf(node)));
  }
}
