import type { Image } from "../../image/image.ts";
import { hexDigest } from "../../support/digest.ts";
import { baseName, childOf, encodeName, parentOf } from "../../support/file-names.ts";
import { LIMITS } from "../../support/limits.ts";
import { remembered } from "../../support/remembered.ts";
import { cleanPath, readRecordLines } from "../core/path-lists.ts";
import { type Digest, type Edit, type ListedPackage, unusable } from "../core/records.ts";

/** A line with its end, and the folder or file that it is about, if it is about one. */
interface Line {
  text: string;
  path?: string;
}

/**
 * One package in apk's `installed`. After its fields, `F:` starts a folder and `M:` has the rights of that; `R:` starts
 * a file in it, `a:` has its rights and `Z:` its hash.
 */
export class Stanza implements ListedPackage {
  readonly paths: string[] = [];
  private readonly hashes = new Map<string, string>();
  private readonly fields = new Map<string, string>();

  constructor(private lines: Line[]) {
    for (const { text, path } of lines) {
      if (path === undefined) this.fields.set(text.charAt(0), text.slice(2, -1));
      else if (text[0] === "R" || (text[0] === "F" && path !== "/")) this.paths.push(path);
      else if (text[0] === "Z") this.hashes.set(path, text.slice(2).trimEnd());
    }
  }

  get name(): string {
    return this.field("P");
  }

  get version(): string {
    return this.field("V");
  }

  get depends(): string[] {
    return this.names("D").filter((name) => !name.startsWith("!"));
  }

  get provides(): string[] {
    return this.names("p");
  }

  /** apk lets the user change all below /etc. */
  get configuration(): string[] {
    return [...this.hashes.keys()].filter((path) => path.startsWith("/etc/"));
  }

  get text(): string {
    return this.lines.map(({ text }) => text).join("");
  }

  /** `Q` stands for base64 and `X` for hex, `1` for SHA-1 and `2` for SHA-256. With neither it is an old MD5. */
  digestOf(listed: string): Digest | undefined {
    const hash = this.hashes.get(listed);
    if (hash === undefined) return undefined;
    if (!/^[QX]/.test(hash)) return { algorithm: "md5", hex: hash };
    // A SHA-256 may also be written as a SHA-1 with the rest after it.
    const parts = hash.slice(2).split(/(?<==)/);
    const hex = parts.map((part) => Buffer.from(part, hash[0] === "Q" ? "base64" : "hex").toString("hex")).join("");
    return { algorithm: hex.length > 40 || this.isCutSha256 ? "sha256" : "sha1", hex };
  }

  /** The image shows the files as they will be. */
  edit(image: Image, { dropped, rewritten, added }: Omit<Edit<Stanza>, "package">): void {
    const renewed = new Set(rewritten);
    this.lines = this.lines.filter(({ path }) => path === undefined || !dropped.has(path));
    for (const line of this.lines)
      if (line.text[0] === "Z" && renewed.has(line.path as string))
        line.text = this.hashLine(image, line.path as string);
    if (added.length > 0) this.add(image, added);
  }

  /** apk sorts the folders, and the files in each. So what comes back goes before the first that sorts after it. */
  private add(image: Image, paths: readonly string[]): void {
    const end = this.lines.findLastIndex(({ text }) => text !== "\n") + 1;
    const byFolder = new Map<string, Line[]>();
    const fields: Line[] = [];
    let lines = fields;
    for (const line of this.lines.slice(0, end)) {
      if (line.text[0] === "F") lines = remembered(byFolder, line.path as string, () => []);
      lines.push(line);
    }
    const folders = [...byFolder.keys()];
    const linesOf = (folder: string): Line[] =>
      remembered(byFolder, folder, () => {
        const parent = folders.indexOf(parentOf(folder));
        const next = folders.findIndex((other, at) => at > parent && other > folder);
        folders.splice(next < 0 ? folders.length : next, 0, folder);
        return about(folder, `F:${folder.slice(1)}\n`, rightsLine("M", image.stat(folder)?.mode, 0o755));
      });
    for (const path of paths) {
      const { type, mode } = image.lstat(path) ?? {};
      const own = linesOf(type === "folder" ? path : parentOf(path));
      if (type === "folder") continue;
      const next = own.findIndex((line) => line.text[0] === "R" && (line.path as string) > path);
      const file = about(path, `R:${baseName(path)}\n`, rightsLine("a", mode, 0o644), this.hashLine(image, path));
      own.splice(next < 0 ? own.length : next, 0, ...file);
    }
    this.lines = [...fields, ...folders.flatMap(linesOf), ...this.lines.slice(end)];
  }

  /** A link's hash is that of its target. */
  private hashLine(image: Image, path: string): string {
    const { target } = image.lstat(path) ?? {};
    const bytes = target === undefined ? (image.read(path, LIMITS.moduleBytes) as Buffer) : encodeName(target);
    const hash = Buffer.from(hexDigest(this.isCutSha256 ? "sha256" : "sha1", bytes), "hex");
    return `Z:Q1${hash.toString("base64", 0, 20)}\n`;
  }

  /** A package of apk-tools 3 has SHA-256, which this file holds cut to the length of a SHA-1. */
  private get isCutSha256(): boolean {
    return this.field("f").includes("S");
  }

  private field(letter: string): string {
    return this.fields.get(letter) ?? "";
  }

  private names(letter: string): string[] {
    return (this.field(letter).match(/\S+/g) ?? []).map((word) => word.replace(/[<>=~@].*/, ""));
  }
}

const about = (path: string, ...texts: string[]): Line[] => texts.filter(Boolean).map((text) => ({ text, path }));

/** The usual rights have no line. The owner is root, whoever owns the files of an unpacked image. */
function rightsLine(letter: string, mode: number | undefined, usual: number): string {
  return mode === undefined || mode === usual ? "" : `${letter}:0:0:${mode.toString(8)}\n`;
}

/** The stanzas' texts join to the same bytes. */
export function readInstalled(image: Image, file: string): Stanza[] {
  const stanzas: Line[][] = [[]];
  let [folder, own]: (string | undefined)[] = [];
  let [hasName, isEnded] = [false, false];
  for (const [index, text] of (readRecordLines(image, file) ?? []).entries()) {
    const damaged = (cause: string): Error => unusable(`${file}:${index + 1} ${cause}`);
    if (!text.endsWith("\n")) throw damaged("is cut short");
    if (text === "\n") isEnded = hasName;
    else if (text[1] !== ":" || text.endsWith("\r\n")) throw damaged("is no field");
    else if (isEnded) {
      stanzas.push([]);
      [folder, own, hasName, isEnded] = [undefined, undefined, false, false];
    }
    const [letter = "", value] = [text[0], text.slice(2, -1)];
    hasName ||= letter === "P";
    if (letter === "F") [folder, own] = [hasName ? cleanPath(`/${value}`) : undefined, undefined];
    if (letter === "R") own = folder && childOf(folder, value);
    const path = "FM".includes(letter) ? folder : "RaZ".includes(letter) ? own : undefined;
    if (path === undefined && "FMRaZ".includes(letter)) throw damaged("belongs to no package, folder or file");
    stanzas.at(-1)?.push({ text, path });
  }
  if (!hasName) throw unusable(`${file} ${stanzas.length > 1 ? "is cut short" : "lists no package"}`);
  return stanzas.map((lines) => new Stanza(lines));
}
