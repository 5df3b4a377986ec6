/** A node of a device tree. */
export interface TreeNode {
  /** With its unit address, as in `mmc@7e202000`. The root's is empty. */
  name: string;
  parent?: TreeNode;
  depth: number;
  properties: Map<string, Buffer>;
  children: Map<string, TreeNode>;
}

export function emptyTree(): TreeNode {
  return { name: "", depth: 0, properties: new Map(), children: new Map() };
}

/** The child of that name, made if there is none. */
export function childNamed(parent: TreeNode, name: string): TreeNode {
  const child = parent.children.get(name) ?? { ...emptyTree(), name, parent, depth: parent.depth + 1 };
  parent.children.set(name, child);
  return child;
}

export function pathOf({ name, parent }: TreeNode): string {
  return parent ? `${parent.parent ? pathOf(parent) : ""}/${name}` : "/";
}

export function withoutAddress(name: string): string {
  return name.replace(/@.*/s, "");
}

/** A path that dtc wrote is exact. One that a person wrote is `loose`: as in libfdt, it may leave out unit addresses. */
export function nodeAt(root: TreeNode, path: string, { loose = false } = {}): TreeNode | undefined {
  let node: TreeNode | undefined = root;
  for (const name of path.split("/").filter(Boolean)) {
    const children: TreeNode["children"] = node.children;
    node = children.get(name);
    if (loose) node ??= [...children.values()].find((child) => child.name.startsWith(`${name}@`));
    if (!node) break;
  }
  return node;
}

/** The node and all below it, a parent before its children. */
export function descendants(node: TreeNode, found: TreeNode[] = []): TreeNode[] {
  found.push(node);
  for (const child of node.children.values()) descendants(child, found);
  return found;
}

export function strings(node: TreeNode | undefined, property: string): string[] {
  return node?.properties.get(property)?.toString().split("\0").filter(Boolean) ?? [];
}

export function cells(node: TreeNode, property: string): number[] {
  const value = node.properties.get(property);
  return value ? Array.from({ length: value.length >> 2 }, (_, index) => value.readUInt32BE(4 * index)) : [];
}

/** Whether the kernel makes a device of the node, given that it does of its parent. */
export function isEnabled(node: TreeNode): boolean {
  const [status = "okay"] = strings(node, "status");
  return status === "okay" || status === "ok";
}

export function phandleOf(node: TreeNode): number | undefined {
  return cells(node, "phandle")[0] ?? cells(node, "linux,phandle")[0];
}

export function byPhandle(root: TreeNode): Map<number | undefined, TreeNode> {
  const nodes = new Map(descendants(root).map((node) => [phandleOf(node), node]));
  nodes.delete(undefined);
  return nodes;
}
