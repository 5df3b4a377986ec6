import constants from "../../../templates/rules/constants.json";
import { bytesOf } from "../../image/enter.ts";
import type { Image } from "../../image/image.ts";
import { Elf } from "../../modules/elf.ts";
import { Refusal } from "../../support/errors.ts";
import { parentOf } from "../../support/file-names.ts";
import { LIMITS, MIB } from "../../support/limits.ts";
import { decodeText } from "../../support/text.ts";
import { isMakefile, recipesOf } from "../../syntax/makefile.ts";
import { matchingPaths } from "../../system/files/find.ts";
import { separatedStrings } from "./string-starts.ts";
import { withoutProse } from "./words.ts";

/** A file that a program consists of: itself, a library, a plug-in or its configuration. */
export interface Code {
  path: string;
  /** Its strings, or for a script its text. */
  text: string;
  /**
   * Where a string ends. C ends each with a zero byte, a script with a quote, and settings with any gap. Go and Rust run theirs together: where
   * they could not be separated, any stretch of the text may be one.
   */
  layout: "terminated" | "script" | "settings" | "separated" | "joined";
  /** The names of the functions that it calls or has. */
  symbols: string;
  /** The libraries that it is linked with, and the folders that it names for them. */
  libraries: string[];
  libraryFolders: string[];
  /** What it asks for by a constant or a number, each with the words that show it. */
  requests: { sign: string; keep: string[]; at?: number }[];
  /** A Makefile's commands, each with its offset. */
  recipes?: [command: string, at: number][];
}

export const SCRIPT_ENDING = /\.(py|p[lm]|rb|[cm]?[jt]s|lua|php|tcl)$/;
/** Python's docstrings, Perl's POD, and block comments that start a line. */
const DOCUMENTATION =
  /(?<=^\s{0,256}|:\n[ \t]{1,64})"""[\s\S]{0,20000}?"""|(?<=\n)=(?:pod|head1)[\s\S]{0,200000}?\n=cut|(?<=^|\n[ \t]{0,64})\/\*[\s\S]{0,20000}?\*\//g;
/** Perl's call starts with the handle. */
const SOCKET_CALL =
  /\b[sS]ocket(?:\.new)?\s?\(?\s{0,8}(?:(?:my )?\$\w+,\s{0,8}|[A-Z]+,\s{0,8})?(?:family=)?(?:(\d+)|[\w.:]*[AP]F_INET6?)\s?,\s{0,8}[\w.:=]+(?:\s?,\s{0,8}(?:proto=)?([1-9]\d*))?/g;
const CONSTANTS: ReadonlyMap<string, string[]> = new Map(Object.entries(constants));
const PIECE = 8 * MIB;
/** A larger program has every such word somewhere. */
const LARGEST_PLAIN_PROGRAM = 2 * MIB;
const DATA = /^\.(ro)?data(\.|$)|^\.noptrdata$/;
const JOINED = /^\.(gopclntab|go\.buildinfo|note\.go\.buildid)$/;
const [DT_NEEDED, DT_RPATH, DT_RUNPATH] = [1, 15, 29];

export function settingsCode(path: string, text: string): Code {
  return { path, text, layout: "settings", symbols: "", libraries: [], libraryFolders: [], requests: [] };
}

/** Source text in any language but the shell's. Its lines keep their numbers. A Makefile's includes are in the `image`. */
export function scriptCode(path: string, source: string, image?: Image): Code {
  const text = source
    .replace(/^[ \t]{0,256}(#|\/\/|--(?=[\s-])).*/gm, "")
    .replace(DOCUMENTATION, (prose) => prose.replace(/.+/g, ""));
  if (!isMakefile(path)) return { ...settingsCode(path, text), layout: "script", requests: requestsIn(text) };
  const starts = [0, ...Array.from(text.matchAll(/\n/g), ({ index }) => index + 1)];
  const included = (name: string): string[] =>
    image
      ? matchingPaths(image, name.startsWith("/") ? name : `${parentOf(path)}/${name}`).flatMap(
          (file) => image.readText(file) ?? [],
        )
      : [];
  return {
    ...settingsCode(path, text),
    recipes: recipesOf(text, included).map((line) => [line.text, starts[line.number - 1] ?? 0]),
  };
}

/** Scripts name a socket's family or a line discipline by a constant, or by its number where the language lacks that. */
function requestsIn(text: string): Code["requests"] {
  const named = Array.from(
    text.matchAll(/(?<![A-Za-z\d])(?:[AP]F|IPPROTO|SOCK|NETLINK|N)_[A-Z\d_]{2,16}\b/g),
    ({ 0: sign, index }) => ({
      sign,
      keep: CONSTANTS.get(sign.replace(/^PF/, "AF")) ?? [],
      at: index,
    }),
  );
  const numbered = Array.from(text.matchAll(SOCKET_CALL), ({ 0: sign, 1: family, 2: protocol, index }) => ({
    sign,
    keep: [
      ...([...CONSTANTS.values()].find(([alias]) => alias === `net-pf-${family}`) ?? []),
      ...(protocol ? [`net-pf-${family ?? 2}-proto-${protocol}`] : []),
    ],
    at: index,
  }));
  return [...named, ...numbered].filter(({ keep }) => keep.length > 0);
}

/**
 * C builds the address of a kernel's cipher in its machine code, where the name may lie in pieces, so every cipher
 * stays. Such a socket is accepted from with no `listen`.
 */
function cipherRequests(symbols: string, code: () => string): Code["requests"] {
  const calls = (name: string): boolean => new RegExp(`\\0${name}[\\0@]`).test(symbols);
  if (!["socket", "bind", "accept4?"].every(calls)) return [];
  const type = (calls("listen") ? /skcipher|&\0(hash|aead)/ : /skcipher|hash|aead|\0rng\0/).exec(code())?.[0];
  return type ? [{ sign: type.replace(/\W/g, ""), keep: ["net-pf-38", "crypto/"] }] : [];
}

/** A file's code. One that is too large to hold comes in pieces, which overlap so that no string is cut in both. */
export function* readCode(image: Image, path: string): Iterable<Code> {
  const { type, size = 0 } = image.stat(path) ?? {};
  if (type !== "file") return;
  if (size <= LIMITS.programBytes) return yield codeOf(image, path);
  const bytes = bytesOf(image, image.realPath(path), path);
  for (let at = 0; at < size; at += PIECE) yield rawCode(bytes.read(at, PIECE + LIMITS.pathBytes), path);
}

function codeOf(image: Image, path: string): Code {
  const bytes = image.read(path, LIMITS.programBytes) as Buffer;
  const elf = bytes.toString("latin1", 0, 4) === "\x7fELF" ? elfOf(bytes, path) : undefined;
  if (elf?.section(".rodata")) return compiledCode(elf, path);
  if (!elf && !bytes.subarray(0, 512).includes(0)) {
    const source = decodeText(bytes);
    if (source.startsWith("#!") || SCRIPT_ENDING.test(path) || isMakefile(path)) return scriptCode(path, source, image);
    return settingsCode(path, withoutProse(source));
  }
  return rawCode(bytes, path);
}

/** With its sections stripped, or in another format, all its bytes are what there is to go by. */
function rawCode(bytes: Buffer, path: string): Code {
  const text = bytes.toString("latin1");
  const libraries = [...new Set(text.slice(0, 1 << 20).match(/(?<=\0)lib[\w+-]{1,64}\.so[.\d]{0,16}(?=\0)/g))];
  return {
    ...settingsCode(path, text),
    symbols: text,
    libraries,
    layout: hasJoinedStrings(text) ? "joined" : "terminated",
  };
}

function elfOf(bytes: Buffer, path: string): Elf | undefined {
  try {
    return new Elf(bytes, path);
  } catch (error) {
    if (error instanceof Refusal) return undefined;
    throw error;
  }
}

function compiledCode(elf: Elf, path: string): Code {
  const textOf = (wanted: RegExp): string =>
    elf.sections.flatMap(({ name, data }) => (wanted.test(name) ? data.toString("latin1") : [])).join("\0");
  const whole = textOf(DATA);
  const isJoined = elf.sections.some(({ name }) => JOINED.test(name)) || hasJoinedStrings(whole);
  const rodata = isJoined ? elf.sections.find(({ name }) => name === ".rodata") : undefined;
  const separated = rodata && separatedStrings(elf, rodata);
  const [dynamic = Buffer.alloc(0), strings = dynamic] = [elf.section(".dynamic"), elf.section(".dynstr")];
  const word = elf.is64 ? 8 : 4;
  const tagged = (...tags: number[]): string[] => {
    const found: string[] = [];
    for (let at = 0; at + 2 * word <= dynamic.length; at += 2 * word)
      if (tags.includes(elf.number(dynamic, at, word)))
        found.push(elf.string(strings, elf.number(dynamic, at + word, word)));
    return found;
  };
  const symbols = `\0${textOf(/^\.(dynstr|strtab)$|\.gopclntab$/)}`;
  const isPlain = (elf.section(".text")?.length ?? 0) < LARGEST_PLAIN_PROGRAM && !/\.so(\.|$)/.test(path);
  return {
    path,
    requests: isPlain ? cipherRequests(symbols, () => whole + textOf(/^\.text$/)) : [],
    text: separated ?? whole,
    layout: separated ? "separated" : isJoined ? "joined" : "terminated",
    symbols,
    libraries: tagged(DT_NEEDED),
    libraryFolders: tagged(DT_RPATH, DT_RUNPATH).flatMap((list) => list.split(":")),
  };
}

function hasJoinedStrings(text: string): boolean {
  return ["RUST_BACKTRACE", "/rustc/", "GODEBUG"].some((mark) => text.includes(mark));
}

export const SHELL_SCRIPT = /^#!.*\b(ba|da|a|k|z)?sh\b/;
