import type { Line } from "../support/text.ts";

const ASSIGNMENT = /^(?:(?:export|override)\s+)*([\w.-]+)\s*(\+|[:?!]{0,2})=\s*(.*)/;
const INNERMOST = /\$[({]([^(){}]*)[)}]/;
const MOST_INCLUDES = 256;
const MOST_STEPS = 200;
const LONGEST_LINE = 16 * 1024;
/** Stand-ins for what the shell is to see, while make's own `$` is still looked for. */
const [DOLLAR, OPEN, CLOSE] = ["\uE000", "\uE001", "\uE002"];

export const isMakefile = (path: string): boolean => /\/(GNUm|[Mm])akefile(\.\w+)?$|\.mk$/.test(path);

/**
 * The lines of a Makefile's recipes as the shell gets them. No condition is weighed, so a variable that is set more
 * than once gives a line for each value. What only make can work out becomes `$unknown`.
 */
export function recipesOf(text: string, included: (glob: string) => string[]): Line[] {
  const variables = new Map([["MAKE", ["make"]]]);
  const recipes: Line[] = [];
  let defined: string | undefined;
  for (const { number, text: line } of linesOf(text, included, new Set())) {
    const [, name, operator, value = ""] =
      line.startsWith("\t") || defined ? [] : (ASSIGNMENT.exec(line.replace(/#.*/, "").trim()) ?? []);
    const old = variables.get(name ?? defined ?? "") ?? [];
    if (name)
      variables.set(
        name,
        operator === "+" && old[0] ? old.map((each) => `${each} ${value}`) : [...old, value].slice(-8),
      );
    else if (/^(define|endef)\b/.test(line)) defined = line.split(/\s+/)[1];
    else if (defined) variables.set(defined, [`${old[0] ?? ""}${line.replace(/^[\s@+-]+/, "")}\n`]);
    else if (/^\t|^[^#=]+:[^=]*;/.test(line))
      recipes.push({ number, text: line.replace(/^[^\t][^;]*;/, "").replace(/^[\s@+-]+/, "") });
  }
  const choices = Math.max(...Array.from(variables.values(), ({ length }) => length));
  return recipes.flatMap(({ number, text }) => {
    const texts = Array.from({ length: choices }, (_, choice) =>
      expanded(text, (name) => variables.get(name)?.at(choice) ?? variables.get(name)?.at(-1)),
    );
    return Array.from(new Set(texts), (each) => ({ number, text: each }));
  });
}

/** Continued lines are joined, and those of an included file have the number of the line that includes it. */
function* linesOf(text: string, included: (glob: string) => string[], seen: Set<string>): Iterable<Line> {
  let number = 1;
  for (const joined of text.replace(/\\\n/g, "\uE003").split("\n")) {
    const line = joined.replaceAll("\uE003", " ").slice(0, LONGEST_LINE);
    yield { number, text: line };
    for (const glob of /^ *[-s]?include\s+([^#]*)/.exec(line)?.[1]?.match(/\S+/g) ?? []) {
      if (seen.size === MOST_INCLUDES || seen.size === seen.add(glob).size) continue;
      for (const inner of included(glob))
        for (const each of linesOf(inner, included, seen)) yield { number, text: each.text };
    }
    number += joined.split("\uE003").length;
  }
}

function expanded(recipe: string, lookUp: (name: string) => string | undefined): string {
  const loops = new Set<string>();
  const guarded = (text: string): string => {
    for (const [, name = ""] of text.matchAll(/\$[({]foreach\s+(\w+)/g)) loops.add(name);
    return text.replace(
      /\$\$(\([^()]*\)|\{[^{}]*\})?/g,
      (_, inner = "") => DOLLAR + inner.replace(/^.(.*).$/, inner[0] === "(" ? `${OPEN}$1${CLOSE}` : "$1"),
    );
  };
  const replacement = (inner: string): string => {
    const [, call, rest = ""] = /^(\w+)\s+(.*)/s.exec(inner) ?? [];
    const [first = "", second = "", ...others] = rest.split(",");
    if (!call) return loops.has(inner) ? DOLLAR + inner : guarded(lookUp(inner) ?? "$unknown");
    if (call === "foreach") return `for ${first} in ${second}; do ${others.join(",").replace(/[;&\s]+$/, "")}; done;`;
    if (call === "call")
      return guarded(lookUp(first.trim()) ?? "").replace(
        /\$[({]?(\d)[)}]?/g,
        (_, at) => rest.split(",")[Number(at)] ?? "",
      );
    if (call === "shell") return DOLLAR + OPEN + rest + CLOSE;
    return /^(strip|sort|wildcard|abspath|realpath)$/.test(call) ? rest : "$unknown";
  };
  let text = guarded(recipe);
  for (let step = 0; step < MOST_STEPS && text.length < LONGEST_LINE && INNERMOST.test(text); step++)
    text = text.replace(INNERMOST, (_, inner: string) => replacement(inner));
  return text
    .replace(/\$[@*<^?]|\$[({][^)}]*[)}]/g, "$unknown")
    .replaceAll(DOLLAR, "$")
    .replaceAll(OPEN, "(")
    .replaceAll(CLOSE, ")");
}
