import { isUtf8 } from "node:buffer";
import { remembered } from "./remembered.ts";

/** Text as people save it: UTF-8, UTF-16 or a legacy code page, with any line end. Lines end in \n afterwards. */
export function decodeText(bytes: Buffer): string {
  const order = utf16Order(bytes[0], bytes[1], bytes[2], bytes[3]);
  const decoded = order ? decodeUtf16(bytes, order) : isUtf8(bytes) ? bytes.toString() : decodeMixed(bytes);
  // Files joined with cat have a byte-order mark in the middle too.
  const text = decoded.replaceAll("\ufeff", "");
  return text.includes("\r") ? text.replace(/\r+\n?/g, lineEnds) : text;
}

const lineEnds = (run: string): string => (run.endsWith("\n") ? "\n" : "\n".repeat(run.length));

/** An editor with another code page may have left one byte in a UTF-8 file. Only such bytes are taken for Latin-1. */
function decodeMixed(bytes: Buffer): string {
  const sequences = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}/g;
  const known = new Map<string, string>();
  return bytes.toString("latin1").replace(sequences, (sequence) =>
    remembered(known, sequence, () => {
      const own = Buffer.from(sequence, "latin1");
      return isUtf8(own) ? own.toString() : sequence;
    }),
  );
}

function decodeUtf16(bytes: Buffer, order: "little" | "big"): string {
  const even = bytes.subarray(0, bytes.length & ~1);
  return (order === "little" ? even : Buffer.from(even).swap16()).toString("utf16le");
}

function utf16Order(first?: number, second?: number, third?: number, fourth?: number): "little" | "big" | undefined {
  if ((first === 0xff && second === 0xfe) || (first && second === 0 && third && fourth === 0)) return "little";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second && third === 0 && fourth)) return "big";
  return undefined;
}

/** Also drops what a terminal or a web page adds to pasted text: colours, odd spaces and invisible marks. */
export function decodePasted(bytes: Buffer): string {
  return (
    decodeText(bytes)
      // biome-ignore lint/suspicious/noControlCharactersInRegex: terminal escapes and the DOS end-of-file mark
      .replace(/\x1b\[[0-9;:=?]*[A-Za-z]|\x1b\][^\x07\x1b\n]*\x07|\x1a|[\u200b-\u200f\u2060]/g, "")
      .replace(/[^\S\n\t]/g, " ")
  );
}

export interface Line {
  /** Counted from 1. */
  number: number;
  text: string;
}

/** The trimmed lines that are neither blank nor comments. */
export function meaningfulLines(text: string, commentStarts = "#"): Line[] {
  return text
    .split("\n")
    .map((line, index) => ({ number: index + 1, text: line.trim() }))
    .filter((line) => line.text !== "" && !commentStarts.includes(line.text.charAt(0)));
}

export const countText = (count: number): string => String(count).replace(/\B(?=(\d{3})+$)/g, ",");

export function plural(count: number, noun: string, nouns = `${noun}s`): string {
  return `${countText(count)} ${count === 1 ? noun : nouns}`;
}

export function megabytes(bytes: number): string {
  return `${(bytes / 1e6).toFixed(1)} MB`;
}

/** The first few items, and how many more there are. */
export function someOf(items: readonly string[], most = 8): string {
  return items.slice(0, most).join(", ") + (items.length > most ? ` and ${items.length - most} more` : "");
}

/** Outside text, made fit for one line of a message. */
export function quoted(text: string): string {
  return JSON.stringify(text.length > 60 ? `${text.slice(0, 60)}...` : text);
}

/** Outside text must not steer a terminal, start a line of its own, or turn the direction of what follows. */
export function printable(line: string): string {
  // The expression below takes longer to compile than a report takes to print.
  if (!/[^ -~]/.test(line)) return line;
  return line.replace(/(?!\t)[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, (char) => {
    const code = char.charCodeAt(0);
    return code < 0x100 ? `\\x${code.toString(16).padStart(2, "0")}` : `\\u${code.toString(16).padStart(4, "0")}`;
  });
}

/** An order that no locale changes. */
export function byText(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

export function sortedSet(items: Iterable<string>): string[] {
  return [...new Set(items)].sort();
}

/** Any text as one word of a shell command. */
export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

// biome-ignore lint/suspicious/noControlCharactersInRegex: these are what text doesn't have
export const isBinary = (text: string): boolean => /[\x00-\x08\x0e-\x19\x1b]/.test(text);
