import { byPhandle, type TreeNode } from "./tree.ts";

/** As in a Raspberry Pi's `dtparam=spi=on`. */
export interface Parameter {
  name: string;
  value: string;
}

/** One effect of a parameter. With phandle 0, `property` turns fragments on and off, as in `+1-2`. */
interface Override {
  phandle: number;
  property: string;
  /** `:` for a cell at `offset`. Nothing for a string; any other sign is for a type that chooses no driver. */
  type?: string;
  offset?: number;
  /** The value to write, for the one that was given. */
  choose(given: string): string | number | undefined;
}

export function isOn(value: string | number): boolean {
  return !/^(n|no|off|false|none|disabled?|0+|0x0+)$/i.test(String(value));
}

export function hasParameter(root: TreeNode, name: string): boolean {
  return root.children.get("__overrides__")?.properties.has(name) ?? false;
}

/** Does what a tree's or an overlay's `__overrides__` say of a parameter, and gives each node and property that it set. */
export function applyParameter(root: TreeNode, { name, value }: Parameter): [node: TreeNode, property: string][] {
  const declared = root.children.get("__overrides__")?.properties.get(name);
  if (!declared) return [];
  const nodes = byPhandle(root);
  return readOverrides(declared).flatMap((override): [TreeNode, string][] => {
    if (override.phandle === 0) switchFragments(root, override.property, isOn(value));
    const [node, chosen] = [nodes.get(override.phandle), override.choose(value)];
    if (override.phandle === 0 || !node || chosen === undefined) return [];
    setProperty(node, override, chosen);
    return [[node, override.property]];
  });
}

/** The properties whose strings choose a driver, or the place of a fragment. */
const DECISIVE = /^(status|compatible|device_type|target-path|bootargs|firmware-name|linux,.*)$/;

/**
 * What a parameter does to the choice of drivers, as a text that is the same for two values which do the same, such
 * as two pins or two speeds. It is empty where the tree has no such parameter.
 */
export function parameterKey(root: TreeNode, { name, value }: Parameter): string {
  const declared = root.children.get("__overrides__")?.properties.get(name);
  if (!declared) return "";
  const effects = readOverrides(declared).map(({ phandle, property, type, choose }) => {
    const chosen = choose(value);
    if (chosen === undefined) return "-";
    if (phandle === 0 || type === "?" || type === "!" || property === "status") return isOn(chosen);
    // A number that the declaration itself holds may be a phandle.
    return typeof chosen === "number" || DECISIVE.test(property) ? chosen : "";
  });
  return JSON.stringify([name, ...effects]);
}

function setProperty(node: TreeNode, { property, type, offset = 0 }: Override, value: string | number): void {
  if (type === undefined) {
    const text = property !== "status" ? value : isOn(value) ? "okay" : "disabled";
    node.properties.set(property, Buffer.from(`${text}\0`));
  } else if (type === ":" && offset < 4096) {
    const old = node.properties.get(property) ?? Buffer.alloc(0);
    const bytes = Buffer.concat([old], Math.max(old.length, offset + 4));
    bytes.writeUInt32BE((Number.isNaN(Number(value)) ? Number(isOn(value)) : Number(value)) >>> 0, offset);
    node.properties.set(property, bytes);
  } else if (type === "?" || type === "!") {
    if (isOn(value) === (type === "?")) node.properties.set(property, Buffer.alloc(0));
    else node.properties.delete(property);
  }
}

/** A fragment is off while its content is named `__dormant__`. */
function switchFragments(root: TreeNode, operations: string, isTrue: boolean): void {
  for (const [, sign, number] of operations.matchAll(/([-+=!])(\d+)/g)) {
    const wakes = sign === "+" || (sign === "=" && isTrue) || (sign === "!" && !isTrue);
    const [from, to] = wakes ? ["__dormant__", "__overlay__"] : ["__overlay__", "__dormant__"];
    const fragment = root.children.get(`fragment@${number}`) ?? root.children.get(`fragment-${number}`);
    const content = fragment?.children.get(from);
    if (!fragment || !content) continue;
    fragment.children.delete(from);
    fragment.children.set(to, content);
  }
}

/** A declaration is a row of phandles, each with a string. A string that ends in `=` may have a cell for its value. */
function readOverrides(bytes: Buffer): Override[] {
  let at = 0;
  const cell = (): number => {
    at += 4;
    return at <= bytes.length ? bytes.readUInt32BE(at - 4) : 0;
  };
  const text = (): string => {
    const start = at;
    at = bytes.indexOf(0, start) + 1 || bytes.length + 1;
    return bytes.toString("latin1", start, at - 1);
  };
  const table = (first: string): Override["choose"] => {
    const entries = new Map<string, string | number>();
    let passesOthers = false;
    for (let part = first; ; part = text()) {
      const isLast = part.endsWith("}") || !part.endsWith("=");
      const items = part.replace(/\}$/, "");
      passesOthers ||= /^,|,,|,$/.test(items);
      for (const item of items.match(/(?:'[^']*'|[^,])+/g) ?? []) {
        const [key = "", value = key] = item.split(/=(.*)/);
        entries.set(key, value.replaceAll("'", ""));
      }
      if (!isLast) entries.set(/([^,]*)=$/.exec(part)?.[1] ?? "", cell());
      if (isLast || at >= bytes.length) break;
    }
    return (given) => entries.get(given) ?? entries.get("") ?? (passesOthers ? given : undefined);
  };

  const overrides: Override[] = [];
  while (at + 4 < bytes.length) {
    const [phandle, declaration] = [cell(), text()];
    const [, property = "", type, offset, sign, rest = ""] =
      /^([^.;:#?![{=]*)(?:([.;:#?![])(\d*))?([={])?(.*)/s.exec(declaration) ?? [];
    if (phandle === 0) overrides.push({ phandle, property: declaration, choose: (given) => given });
    else {
      const literal = sign !== "=" ? undefined : rest === "" && offset ? cell() : rest;
      const choose = sign === "{" ? table(rest) : (given: string) => literal ?? given;
      overrides.push({ phandle, property, type, offset: Number(offset || 0), choose });
    }
  }
  return overrides;
}
