import { Refusal } from "../../support/errors.ts";
import { remembered } from "../../support/remembered.ts";
import { refuseLaterFormat } from "../../support/schema.ts";
import { type Line, meaningfulLines, quoted, sortedSet } from "../../support/text.ts";
import { linesText } from "../terminal.ts";
import { FILE_KINDS, type FileKind, type Kept, type KeptKernel, type Things } from "./kept.ts";

// A stored format, which docs/file-formats.md describes. Every later release must read what this one writes.
const FORMAT = 1;
const HEADER = /^kmodtrim\s+lock,?\s+format\s+(\d+)\b/;
const CONFLICT = /^([<=>|])\1{6,}(\s|$)/;
const WORD = /"(?:[^"\\]|\\.)*"(?!\S)|#.*|\S+/g;
const WRITE_ANEW = "write it anew with --lock, and without --locked";

export function formatLock({ kernels, files }: Kept): string {
  const line = (words: readonly string[], reason?: string): string =>
    words.map(wordOf).join(" ") + (reason ? `  # ${reason}` : "");
  const moduleLines = (kind: string, thingsOf: (kernel: KeptKernel) => Things | undefined): string[] =>
    sortedSet(kernels.flatMap((kernel) => [...(thingsOf(kernel)?.keys() ?? [])])).map((name) => {
      const having = kernels.filter((kernel) => thingsOf(kernel)?.has(name));
      const only = having.length < kernels.length ? having.map(({ label }) => label) : [];
      return line([kind, name, ...only], thingsOf(having[0] as KeptKernel)?.get(name));
    });
  const lines = [
    ...kernels.map(({ label }) => line(["kernel", label])),
    ...moduleLines("module", ({ modules }) => modules),
    ...moduleLines("built-in", ({ builtIn }) => builtIn),
    ...FILE_KINDS.flatMap((kind) => {
      const things = files[kind];
      if (things === undefined || things === "untold") return [];
      return [line(["prunes", kind]), ...Array.from(things, ([name, reason]) => line([kind, name], reason))];
    }),
  ];
  return linesText([`kmodtrim lock format ${FORMAT}`, ...lines.sort()]);
}

/** An odd name is a JSON string in ASCII, which no editor's encoding can change. */
function wordOf(name: string): string {
  if (/^[\w*+,./:=@~-]+$/.test(name)) return name;
  return JSON.stringify(name).replace(/[^ -~]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

interface Entry {
  line: Line;
  kind: string;
  name: string;
  /** The kernels that it is for, if not for all. */
  only: string[];
  reason: string;
}

/** `source` is the file's name, for messages. */
export function parseLock(text: string, source: string): Kept {
  const refusal = ({ number }: Line, cause: string, hint = `mend the line, or ${WRITE_ANEW}`): Refusal =>
    new Refusal("bad-input", `${source}:${number}: ${cause}`, hint);
  const lines = meaningfulLines(text);
  const marker = lines.find((line) => CONFLICT.test(line.text));
  if (marker) throw refusal(marker, "this is a conflict marker of an unfinished merge", `resolve it, or ${WRITE_ANEW}`);
  const formats = lines.flatMap((line) => HEADER.exec(line.text)?.slice(1) ?? []).map(Number);
  for (const format of formats) refuseLaterFormat({ format }, FORMAT, { name: source, code: "bad-input", hint: "" });
  if (!formats.includes(FORMAT)) {
    const cause = lines.length === 0 ? "is empty" : `is no lock, as it has no line "kmodtrim lock format ${FORMAT}"`;
    throw new Refusal("bad-input", `${source} ${cause}`, "name a file that --lock wrote");
  }

  const entries = lines
    .filter((line) => !HEADER.test(line.text))
    .map((line) => {
      const entry = entryOf(line);
      if (!entry) throw refusal(line, `${quoted(line.text)} is no line of a lock`);
      return entry;
    });
  const ofKind = (kind: string): Entry[] => entries.filter((entry) => entry.kind === kind);
  const labels = sortedSet(ofKind("kernel").map(({ name }) => name));
  for (const { line, only } of entries) {
    const stray = only.find((label) => !labels.includes(label));
    if (stray !== undefined) throw refusal(line, `${quoted(stray)} is no kernel of this lock, and a reason needs a #`);
  }
  if (labels.length === 0) throw new Refusal("bad-input", `${source} has no "kernel" line`, WRITE_ANEW);

  const things = (own: readonly Entry[]): Things => new Map(own.map(({ name, reason }) => [name, reason]));
  const kernels = labels.map((label): KeptKernel => {
    const own = (kind: string): Entry[] => ofKind(kind).filter(({ only }) => only.length === 0 || only.includes(label));
    const [modules, builtIn] = [things(own("module")), things(own("built-in"))];
    const answers = new Map<string, string[]>();
    for (const [name, reason] of [...modules, ...builtIn]) {
      const formers = / \(as ([^()]+)\)$/.exec(reason)?.[1]?.split(", ") ?? [];
      for (const former of formers) remembered(answers, former, () => []).push(name);
    }
    return { label, modules, builtIn, answers };
  });
  const isPruned = (kind: FileKind): boolean =>
    ofKind(kind).length > 0 || ofKind("prunes").some(({ name }) => name === kind);
  return {
    kernels,
    files: Object.fromEntries(FILE_KINDS.filter(isPruned).map((kind) => [kind, things(ofKind(kind))])),
  };
}

function entryOf(line: Line): Entry | undefined {
  const written: string[] = line.text.match(WORD) ?? [];
  const reason = written.at(-1)?.startsWith("#") ? (written.pop() as string).slice(1).trim() : "";
  let words: string[];
  try {
    words = written.map((word) => (word.startsWith('"') ? JSON.parse(word) : word));
  } catch {
    return undefined;
  }
  const [kind = "", name, ...only] = words;
  if (!name) return undefined;
  if (kind === "module" || kind === "built-in") return { line, kind, name: name.replaceAll("-", "_"), only, reason };
  const isFileKind = (word: string): boolean => FILE_KINDS.some((each) => each === word);
  const isKnown = kind === "kernel" || isFileKind(kind === "prunes" ? name : kind);
  return isKnown && only.length === 0 ? { line, kind, name, only, reason } : undefined;
}
