import { remembered } from "../support/remembered.ts";
import type { Elf } from "./elf.ts";
import { moduleName } from "./names.ts";

/** The `key=value` strings of a module, in their order. A key may repeat. */
export type Modinfo = [key: string, value: string][];

export function readModinfo(elf: Elf): Modinfo {
  return parseStrings(elf.section(".modinfo")?.toString() ?? "");
}

export function valuesOf(info: Modinfo | undefined, wanted: string): string[] {
  return (info ?? []).filter((pair) => pair[0] === wanted).map((pair) => pair[1]);
}

/** The modules whose symbols it used when it was built. */
export function declaredDependencies(info: Modinfo | undefined): string[] {
  return valuesOf(info, "depends").flatMap((list) => list.split(",").filter(Boolean).map(moduleName));
}

/** modules.builtin.modinfo has the same strings for built-in code, each key after its module's name and a dot. */
export function parseBuiltinModinfo(text: string): Map<string, Modinfo> {
  const modules = new Map<string, Modinfo>();
  for (const [key, value] of parseStrings(text)) {
    const dot = key.indexOf(".");
    if (dot > 0) remembered(modules, key.slice(0, dot), () => []).push([key.slice(dot + 1), value]);
  }
  return modules;
}

function parseStrings(text: string): Modinfo {
  const info: Modinfo = [];
  for (const string of text.split("\0")) {
    const equals = string.indexOf("=");
    if (equals > 0) info.push([string.slice(0, equals), string.slice(equals + 1)]);
  }
  return info;
}
