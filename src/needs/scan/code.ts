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

export const FILLED_IN = "$unknown";

const HELPERS =
  /(?<![\w-])(?:(?:modprobe|insmod|losetup|zramctl|brctl|vconfig) |mount +-|ip +(?:-\w+ +)*(?:l|link|tuntap|tunnel|xfrm|fou|l2tp|macsec) |tc +(?:qdisc|filter|class) |sysctl +[-\w])[^\0\n;)\]]{0,512}/g;
/** What lies between two quoted items of a list, which may be variables too. */
const BETWEEN_ITEMS = /["'],\s{0,64}((?:[\w.]{1,64},\s{0,64}){1,8})?[a-z]?["']/g;
const PROGRAM_PATH = /(?<![\w/.])\/(?:etc|opt|s?bin|usr|lib)\/[\w/.+@-]{2,200}/g;

/** The commands among a program's strings. What it fills in at run time becomes a variable that has no value. */
export function commandsIn({ text, layout }: Code): string[] {
  // A call such as `run(["modprobe", "x"])` reads as a command once it is bare.
  const bare = layout === "script" ? text.replace(BETWEEN_ITEMS, (_, names) => (names ? ` ${FILLED_IN} ` : " ")) : text;
  const found = Array.from(bare.matchAll(HELPERS), ([command]) =>
    command
      .replace(/%[-+#\d.*]*[hlz]*[a-zA-Z]|\$?\{[^}]{0,64}\}|["'],\s*[^"'\s].*/g, (part) =>
        /^["']/.test(part) ? ` ${FILLED_IN}` : FILLED_IN,
      )
      .replace(/[^\w\s$=:,./@+-]/g, " "),
  );
  return [...new Set(found)];
}

/** The paths among its strings, of which some are programs that it runs. */
export function pathsIn({ text }: Code): string[] {
  return [...new Set(text.match(PROGRAM_PATH))];
}
