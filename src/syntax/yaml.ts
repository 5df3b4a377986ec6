import type { Node } from "yaml";
import { LIMITS } from "../support/limits.ts";

/** A value with the key that it stands under. A list's items have no key, and a list or a map has no text. */
export interface Yaml {
  key: string;
  text: string;
  line: number;
  children: Yaml[];
}

export interface YamlFile {
  /** The entries at the top of each document: of a broken file, those that could be made out. */
  children: Yaml[];
  fault?: { line: number; message: string };
}

export function parseYaml(text: string): YamlFile {
  if (text.length > LIMITS.yamlBytes) return { children: [], fault: { line: 1, message: "it is too large to read" } };
  // Few images have any YAML, and the library takes longer to load than their fstab and units take to read.
  const yaml: typeof import("yaml") = require("yaml");
  const lineCounter = new yaml.LineCounter();
  const lineAt = (offset = 0): number => lineCounter.linePos(offset).line;
  const anchors = new Map<string, Yaml>();

  const convert = (node: unknown, key = "", offset = (node as Node | null)?.range?.[0]): Yaml => {
    const value: Yaml = { key, text: "", line: lineAt(offset), children: [] };
    if (yaml.isAlias(node)) return { ...(anchors.get(node.source) ?? value), key, line: value.line };
    if (yaml.isScalar(node)) value.text = String(node.value ?? "");
    if (yaml.isCollection(node)) {
      value.children = node.items.map((item) =>
        yaml.isPair(item) ? convert(item.value, convert(item.key).text, (item.key as Node)?.range?.[0]) : convert(item),
      );
    }
    if (yaml.isNode(node) && node.anchor) anchors.set(node.anchor, value);
    return value;
  };

  try {
    const options = { lineCounter, schema: "failsafe", uniqueKeys: false, prettyErrors: false };
    const documents = yaml.parseAllDocuments(text, options);
    const children = documents.flatMap(({ contents }) => convert(contents).children);
    const error = documents.find(({ errors }) => errors.length > 0)?.errors[0];
    return { children, fault: error && { line: lineAt(error.pos[0]), message: `it is not YAML (${error.message})` } };
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    return { children: [], fault: { line: 1, message: "it is nested too deep to read" } };
  }
}

/** All that lies under a value, in the file's order. What aliases repeat is entered once, so they can't multiply. */
export function descendants({ children }: Pick<Yaml, "children">): Yaml[] {
  const all: Yaml[] = [];
  const entered = new Set<Yaml[]>();
  const waiting = children.toReversed();
  for (let value = waiting.pop(); value; value = waiting.pop()) {
    all.push(value);
    if (entered.size === entered.add(value.children).size) continue;
    for (const child of value.children.toReversed()) waiting.push(child);
  }
  return all;
}

export const valueAt = (value: YamlFile | undefined, key: string): Yaml | undefined =>
  value?.children.findLast((one) => one.key === key);
