import { isBinary, quoted } from "../support/text.ts";
import { LineCounter } from "./lines.ts";

export interface UciSection {
  type: string;
  name?: string;
  line: number;
  /** An option has one value, and a list any number. */
  options: Map<string, { values: string[]; line: number }>;
}

export interface UciFault {
  line: number;
  cause: string;
}

/** A run of plain characters or of blanks, an escape, or any one character. */
const PIECE = /[^\s\\'"#;]+|[^\S\n]+|\\\r?\n|\\?./sy;

/** The words of each command, as libuci splits a file or the input of `uci batch`. Quotes may span lines. */
export function uciCommands(text: string): { commands: { words: string[]; line: number }[]; fault?: UciFault } {
  const commands: { words: string[]; line: number }[] = [];
  const lines = new LineCounter(text);
  let words: string[] | undefined;
  let isInWord = false;
  let quote: { mark: string; line: number } | undefined;
  const append = (part: string, at: number): void => {
    if (!words) {
      words = [];
      commands.push({ words, line: lines.at(at) });
    }
    words.push((isInWord ? words.pop() : "") + part);
    isInWord = true;
  };
  for (let at = 0; at < text.length; ) {
    PIECE.lastIndex = at;
    const piece = quote?.mark === "'" && text[at] === "\\" ? "\\" : (PIECE.exec(text)?.[0] as string);
    if (piece === quote?.mark) quote = undefined;
    else if (piece.length > 1 && piece.startsWith("\\")) {
      if (!piece.endsWith("\n")) append(piece.slice(1), at);
    } else if (quote || !/^[\s'"#;]/.test(piece)) append(piece, at);
    else if (piece === "'" || piece === '"') {
      append("", at);
      quote = { mark: piece, line: lines.at(at) };
    } else {
      isInWord = false;
      if (piece === "\n" || piece === ";") words = undefined;
      if (piece === "#") at = (text.indexOf("\n", at) + 1 || text.length + 1) - 2;
    }
    at += piece.length;
  }
  return { commands, fault: quote && { line: quote.line, cause: "a quotation never ends" } };
}

/** Reads a file of /etc/config. As netifd does, it goes on after a wrong line. `fault` is the first. */
export function parseUci(text: string): { sections: UciSection[]; fault?: UciFault } {
  if (isBinary(text)) return { sections: [], fault: { line: 1, cause: "this is not text" } };
  const { commands, fault: openQuote } = uciCommands(text);
  const sections: UciSection[] = [];
  const named = new Map<string | undefined, UciSection>();
  let current: UciSection | undefined;
  let fault: UciFault | undefined;
  for (const { words, line } of commands) {
    const [command = "", key = "", value, ...surplus] = words;
    const isSection = /^c(onfig)?$/.test(command);
    const isOption = current !== undefined && /^(o(ption)?|l(ist)?)$/.test(command);
    if (!(isSection || isOption || /^p(ackage)?$/.test(command)) || !/^[\w-]+$/.test(key) || surplus.length > 0)
      fault ??= { line, cause: `${quoted(words.join(" "))} is no section, option or list of UCI` };
    if (isSection) {
      // A section that is named again goes on.
      current = named.get(value);
      if (!current) {
        current = { type: key, name: value || undefined, line, options: new Map() };
        sections.push(current);
        if (value) named.set(value, current);
      }
    } else if (current && isOption && value) {
      const list = command.startsWith("l") ? current.options.get(key) : undefined;
      if (list) list.values.push(value);
      else current.options.set(key, { values: [value], line });
    }
  }
  return { sections, fault: fault ?? openQuote };
}

/** An option's value, or the last of a list. */
export const uciValue = ({ options }: UciSection, key: string): string | undefined => options.get(key)?.values.at(-1);
