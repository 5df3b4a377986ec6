const LONGEST_PATH = 300;
const PATH_END = /[\w+,./-]+$/;

/**
 * The C and assembler files that the strings of a binary name. Each comes with whether it is the start of a string
 * that has no more words, as `__FILE__` gives: one in a sentence, such as "lib/xxhash.c", may be about another's code.
 */
export function namedFiles(bytes: Buffer): Map<string, boolean> {
  const named = new Map<string, boolean>();
  for (const ending of [".c", ".S"]) {
    for (let at = bytes.indexOf(ending); at >= 0; at = bytes.indexOf(ending, at + 2)) {
      const next = String.fromCharCode(bytes[at + 2] ?? 0);
      if (/[\w.-]/.test(next)) continue;
      const start = Math.max(0, at - LONGEST_PATH);
      const before = bytes.toString("latin1", start + bytes.subarray(start, at).lastIndexOf(0) + 1, at);
      const stem = PATH_END.exec(before)?.[0];
      if (stem === undefined || stem.endsWith("/")) continue;
      // The first string of a section comes straight after the last byte of another.
      const isFirst = !/[\t\n -~]$/.test(before.slice(0, -stem.length));
      if (!named.get(stem + ending)) named.set(stem + ending, isFirst && (next === "\0" || next === ":"));
    }
  }
  return named;
}
