import type { Line } from "../../support/text.ts";
import { continuedLines } from "../lines.ts";
import type { Definition } from "./variables.ts";

export type Setting = [name: string, variable: { value: string; line: number }];

/** The environment that U-Boot saved ends each variable with a zero byte, and its scripts have a binary header. */
export function bootFileLines(text: string): Line[] {
  const lines = continuedLines(text, { dropsComments: true });
  if (!text.includes("\0")) return lines;
  return lines.flatMap(({ text: said, number }) =>
    (said.match(/[^\0]+/g) ?? []).flatMap((part) => (part.startsWith("#") ? [] : [{ text: part, number }])),
  );
}

/** U-Boot's variables as text, such as uEnv.txt. The last value counts. */
export function parseEnvironment(text: string): Map<Setting[0], Setting[1]> {
  const variables = new Map<Setting[0], Setting[1]>();
  for (const { text: said, number: line } of bootFileLines(text)) {
    const [, name, value = ""] = /^([\w.-]+)\s*=(.*)/.exec(said) ?? [];
    if (name) variables.set(name, { value: value.replace(/\s#.*|["']/g, "").trim(), line });
  }
  return variables;
}

/** A command of U-Boot's shell, without its quotes. */
export interface Command {
  words: string[];
  line: number;
}

const BEFORE_COMMAND = /^(if|then|elif|else|while|until|do|!)$/;

/** The commands of a script, whatever conditions they are under, and those that variables hold for `run`. */
export function parseScript(text: string): Command[] {
  return bootFileLines(text).flatMap(({ text: said, number: line }) =>
    said
      .replace(/\s#.*|["']|\\(?=[$;])/g, "")
      .split(/;|&&|\|\|/)
      .flatMap((command) => {
        const words = command.match(/\S+/g) ?? [];
        const held = heldCommand(words);
        return [words, ...(held ? [held] : [])].flatMap((each) => {
          const start = each.findIndex((word) => !BEFORE_COMMAND.test(word));
          return start < 0 ? [] : [{ words: each.slice(start), line }];
        });
      }),
  );
}

/** The first command in `name=fdt set ...` or `setenv name fdt set ...`. */
function heldCommand(words: readonly string[]): string[] | undefined {
  const [first = ""] = words;
  if (first.includes("=")) return [first.slice(first.indexOf("=") + 1), ...words.slice(1)].filter(Boolean);
  const at = words.indexOf("setenv");
  return at < 0 ? undefined : words.slice(at + 2);
}

/** Every value that a script or an environment gives to a variable. */
export function definitionsIn(text: string): Definition[] {
  const written = Array.from(parseEnvironment(text), ([name, { value }]): Definition => [name, value]);
  return [...parseScript(text).flatMap(({ words }) => definedBy(words)), ...written];
}

function definedBy(words: readonly string[]): Definition[] {
  const [verb = "", name = "", ...rest] = words[0] === "env" ? words.slice(1) : words;
  if (verb === "setenv" || (verb === "set" && words[0] === "env")) {
    const [forced = "", ...value] = rest;
    return [name === "-f" ? [forced, value.join(" ")] : [name, rest.join(" ")]];
  }
  if (verb === "for") return rest.slice(1).map((value) => [name, value, true]);
  if (verb === "fdt" && name === "get") {
    const [, variable = "", node, property] = rest;
    // A label or an alias stands for its node.
    return [[variable, node === "/__symbols__" ? `&${property}` : node === "/aliases" ? property : undefined]];
  }
  return /^(setexpr|askenv|ask$)/.test(verb) ? [[name, undefined]] : [];
}
