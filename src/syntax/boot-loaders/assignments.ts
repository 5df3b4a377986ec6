import { LineCounter } from "../lines.ts";
import { endOfNested } from "../shell/parse.ts";
import type { Definition } from "./variables.ts";

export interface Assignment {
  name: string;
  /** Without its quotes. An array is one value with blanks, and `a+=b` has the value `${a}b`. */
  value: string;
  line: number;
  /** Set where a quote or a bracket is never closed, so that the value is the rest of the file. */
  isCutShort: boolean;
}

/** A comment, or an assignment where a command may start. */
const START =
  /#.*|(?:^|[;&|{)]|\b(?:then|else|do|set|export|readonly|local|declare(?: -\w+)?)(?=[ \t]))[ \t]*(\w+)(\+?)=/gm;
const PLAIN = /[^\s;&|#()"'`$\\]*/y;

/** The assignments of a file of settings in shell syntax, or of a grub.cfg, whatever conditions they are under. */
export function parseAssignments(text: string): Assignment[] {
  const assignments: Assignment[] = [];
  const lines = new LineCounter(text);
  const start = new RegExp(START);
  for (let match = start.exec(text); match; match = start.exec(text)) {
    const [, name, plus] = match;
    if (name === undefined) continue;
    const { value, end, isCutShort } = valueAt(text, start.lastIndex);
    assignments.push({ name, value: plus ? `\${${name}}${value}` : value, line: lines.at(match.index), isCutShort });
    start.lastIndex = end;
  }
  return assignments;
}

export const definitionsOf = (assignments: readonly Assignment[]): Definition[] =>
  assignments.map(({ name, value }) => [name, value]);

function valueAt(text: string, start: number): { value: string; end: number; isCutShort: boolean } {
  const isArray = text[start] === "(";
  const parts = isArray ? [" "] : [];
  let at = start + parts.length;
  let isCutShort = isArray;
  while (at < text.length) {
    const char = text[at] as string;
    if (isArray ? char === ")" : /[\s;&|()]/.test(char)) {
      isCutShort = false;
      break;
    }
    let end = "\"'`$".includes(char) ? endOfNested(text, at) : at + (char === "\\" ? 2 : 1);
    if (end < 0) [end, isCutShort] = [text.length, true];
    if (isArray && char === "#" && /[\s(]/.test(text[at - 1] as string))
      end = text.indexOf("\n", at) + 1 || text.length;
    else {
      PLAIN.lastIndex = end;
      if (PLAIN.test(text)) end = PLAIN.lastIndex;
      parts.push(text.slice(at, end));
    }
    at = end;
  }
  return { value: parts.join("").replace(/\\\n|\\?["']/g, ""), end: at, isCutShort };
}
