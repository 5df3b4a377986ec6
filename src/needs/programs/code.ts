import type { Image } from "../../image/image.ts";
import { Elf } from "../../modules/elf.ts";
import { Refusal } from "../../support/errors.ts";
import { LIMITS } from "../../support/limits.ts";
import { decodeText } from "../../support/text.ts";
import { separatedStrings } from "./string-starts.ts";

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
}

const SCRIPT_ENDING = /\.(py|p[lm]|rb|[cm]?js|lua|php|tcl)$/;
const DATA = /^\.(ro)?data(\.|$)|^\.noptrdata$/;
const JOINED = /^\.(gopclntab|go\.buildinfo|note\.go\.buildid)$/;
const [DT_NEEDED, DT_RPATH, DT_RUNPATH] = [1, 15, 29];

export function settingsCode(path: string, text: string): Code {
  return { path, text, layout: "settings", symbols: "", libraries: [], libraryFolders: [] };
}

export function readCode(image: Image, path: string): Code | undefined {
  const size = image.stat(path)?.size ?? 0;
  const bytes = size <= LIMITS.programBytes ? image.read(path, LIMITS.programBytes) : undefined;
  if (!bytes) return undefined;
  const plain = settingsCode(path, "");
  const elf = bytes.toString("latin1", 0, 4) === "\x7fELF" ? elfOf(bytes, path) : undefined;
  if (elf?.section(".rodata")) return compiledCode(elf, path);
  if (!elf && !bytes.subarray(0, 512).includes(0)) {
    const source = decodeText(bytes);
    const layout = source.startsWith("#!") || SCRIPT_ENDING.test(path) ? "script" : "settings";
    return { ...plain, layout, text: source.replace(/^[ \t]{0,256}(#|\/\/).*/gm, "") };
  }
  // With its sections stripped, or in another format, the whole file is all there is to go by.
  const text = bytes.toString("latin1");
  const libraries = [...new Set(text.slice(0, 1 << 20).match(/(?<=\0)lib[\w+-]{1,64}\.so[.\d]{0,16}(?=\0)/g))];
  return { ...plain, text, symbols: text, libraries, layout: hasJoinedStrings(text) ? "joined" : "terminated" };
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
  return {
    path,
    text: separated ?? whole,
    layout: separated ? "separated" : isJoined ? "joined" : "terminated",
    symbols: `\0${textOf(/^\.(dynstr|strtab)$|\.gopclntab$/)}`,
    libraries: tagged(DT_NEEDED),
    libraryFolders: tagged(DT_RPATH, DT_RUNPATH).flatMap((list) => list.split(":")),
  };
}

function hasJoinedStrings(text: string): boolean {
  return ["RUST_BACKTRACE", "/rustc/", "GODEBUG"].some((mark) => text.includes(mark));
}
