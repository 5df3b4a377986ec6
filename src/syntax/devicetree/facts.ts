import { LIMITS } from "../../support/limits.ts";
import { supplierFinder } from "./suppliers.ts";
import { isEnabled, pathOf, strings, type TreeNode, withoutAddress } from "./tree.ts";

/** Properties whose strings name a module or a file. */
const VALUES = ["firmware-name", "linux,default-trigger", "linux,rc-map-name"];
/** dtc's own nodes, which are no devices. */
const BOOKKEEPING = /^__\w+__$/;

type Test = (node: TreeNode, name: string) => boolean;

const hasAny = (node: TreeNode | undefined, ...properties: string[]): boolean =>
  properties.some((property) => node?.properties.has(property));
const isCompatible = (node: TreeNode, pattern: RegExp): boolean =>
  strings(node, "compatible").some((compatible) => pattern.test(compatible));
const isMmcHost: Test = (node, name) => hasAny(node, "reg") && /mmc(?!u)|sdh[ci]|mshc|^sd(io|cc)?\d*$/.test(name);
const isSdioFunction = (node: TreeNode): boolean =>
  node.parent !== undefined &&
  isMmcHost(node.parent, withoutAddress(node.parent.name)) &&
  hasAny(node, "reg") &&
  !/card|slot|mmc/.test(node.name);

/** What a node is, by the conventions that all vendors' bindings share. The names are a stored format. */
const ROLES: Record<string, Test> = {
  usb: (node, name) => hasAny(node, "dr_mode") || (/usb|[eoux]hci|dwc3/.test(name) && hasAny(node, "interrupts")),
  pci: (node, name) => strings(node, "device_type")[0] === "pci" || (/^pcie?$/.test(name) && hasAny(node, "ranges")),
  mmc: isMmcHost,
  disk: (node, name) => /sata|ahci|^(ufs|ufshc|sas|scsi|ide)$/.test(name) && hasAny(node, "compatible"),
  flash: (node, name) => hasAny(node, "reg") && (/flash|nand/.test(name) || isCompatible(node, /spi-n(or|and)$/)),
  ethernet: (node, name) => /^(ethernet|mdio)/.test(name) || hasAny(node, "phy-mode", "phy-handle"),
  scaling: (node) => hasAny(node, "operating-points", "operating-points-v2"),
  // A card that is soldered on, and that the tree may not name.
  sdio: (node, name) =>
    isSdioFunction(node) ||
    (isMmcHost(node, name) &&
      (hasAny(node, "cap-sdio-irq") || (hasAny(node, "no-sd") && hasAny(node, "no-mmc")) || isPoweredModule(node)) &&
      ![...node.children.values()].some(isSdioFunction)),
  // A chip on a slow bus may have several functions, each with a driver and no node.
  chip: (node, name) =>
    hasAny(node, "compatible") &&
    (/pmic/.test(name) ||
      node.children.has("regulators") ||
      (hasAny(node, "reg") && /i2c|spi|rsb|p2wi|spmi|slim/.test(node.parent?.name ?? ""))),
};

function isPoweredModule(host: TreeNode): boolean {
  const isEightBits = host.properties.get("bus-width")?.at(-1) === 8;
  return hasAny(host, "mmc-pwrseq") && !isEightBits && !hasAny(host, "no-sdio", "cd-gpios");
}

/**
 * All that choosing drivers takes from a tree, whatever the kernel, as an image stores it:
 * - `node PATH ROLES TYPE COMPATIBLE...` for the first node of each sort, with `-` for no roles or no device_type;
 * - `value PATH PROPERTY TEXT` for the first use of each of the strings that name a module or a file;
 * - `root TYPE` for a `rootfstype=` among the boot arguments, and `arguments TEXT` for one that lists modules.
 */
export function treeFacts(root: TreeNode, { withDisabled = false } = {}): string[] {
  const bootArguments = strings(root.children.get("chosen"), "bootargs").join(" ");
  const rootType = /(?:^|\s)rootfstype=(\S+)/.exec(bootArguments)?.[1];
  const lists = bootArguments.match(/(?<!\S)(rd\.)?modules[-_]load=\S+/g) ?? [];
  return [
    ...nodeFacts(root, liveNodes(root, withDisabled)),
    ...(rootType ? [`root ${rootType}`] : []),
    ...lists.map((text) => `arguments ${text}`),
  ];
}

/** The `node` and `value` facts of some nodes of a tree, and of the parents and suppliers that they depend on. */
export function nodeFacts(root: TreeNode, live: ReadonlySet<TreeNode>): string[] {
  const facts = new Map<string, string>();
  const note = (keyword: string, node: TreeNode, fact: string, sort = ""): void => {
    const key = `${keyword} ${sort} ${fact}`;
    if (!facts.has(key)) facts.set(key, `${keyword} ${word(pathOf(node).slice(-LIMITS.pathBytes))} ${fact}`);
  };
  for (const node of [...live, ...disabledSuppliers(root, live)]) {
    const name = withoutAddress(node.name);
    const compatibles = strings(node, "compatible").map(word);
    const roles = Object.keys(ROLES).filter((role) => ROLES[role]?.(node, name));
    if (!live.has(node)) roles.push("supplier");
    const [type = "-"] = strings(node, "device_type").map(word);
    if (compatibles.length > 0 || (roles.length > 0 && live.has(node)))
      note("node", node, [roles.join(",") || "-", type, ...compatibles].join(" "), compatibles.length > 0 ? name : "");
    for (const property of VALUES)
      for (const text of strings(node, property)) note("value", node, `${property} ${text}`);
  }
  return [...facts.values()];
}

/** As in the kernel's own modaliases, a space becomes an underscore. */
function word(text: string): string {
  return text.replace(/\s/g, "_");
}

/** A node, and those below it that the kernel makes devices of. */
export function liveNodes(root: TreeNode, withDisabled = false): Set<TreeNode> {
  const live = new Set([root]);
  for (const node of live) {
    for (const child of node.children.values())
      if ((withDisabled || isEnabled(child)) && !BOOKKEEPING.test(child.name)) live.add(child);
  }
  return live;
}

/** An enabled device would wait for ever on a disabled supplier, so the boot loader may well enable that. */
function disabledSuppliers(root: TreeNode, live: ReadonlySet<TreeNode>): TreeNode[] {
  const suppliersOf = supplierFinder(root);
  const used = new Set(live);
  for (const node of used) for (const other of [...suppliersOf(node), node.parent ?? root]) used.add(other);
  return [...used].slice(live.size);
}

export interface NodeFact {
  path: string;
  roles: string[];
  type: string | undefined;
  compatibles: string[];
}

/** Takes apart what follows `node`. */
export function parseNodeFact(fact: string): NodeFact {
  const [path = "", roles = "", type, ...compatibles] = fact.split(" ");
  return { path, roles: roles.split(","), type: type === "-" ? undefined : type, compatibles };
}

/** Takes apart what follows `value`. */
export function parseValueFact(fact: string): { path: string; property: string; text: string } {
  const [path = "", property = "", ...words] = fact.split(" ");
  return { path, property, text: words.join(" ") };
}
