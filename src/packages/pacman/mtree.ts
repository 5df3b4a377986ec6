import type { Image } from "../../image/image.ts";
import { hexDigest } from "../../support/digest.ts";
import { decodeName, encodeName } from "../../support/file-names.ts";
import { LIMITS } from "../../support/limits.ts";
import { type Digest, type Edit, type ListedPackage, unusable } from "../core/records.ts";

const ALGORITHMS = ["sha256", "md5"] as const;
const TYPES = { file: "file", folder: "dir", link: "link", other: "file" } as const;

type Keywords = Record<string, string | undefined>;

/** What `pacman -Qkk` compares. A line is a path and its keywords, and a `/set` line has defaults for those after it. */
export class Mtree {
  private readonly lines: string[];
  /** By path: the line, and the defaults that hold there. */
  private readonly entries = new Map<string, { at: number; defaults: Keywords }>();

  constructor(packed: Buffer, name: string) {
    this.lines = unpack(packed, name).replace(/\\\n/g, " ").split("\n").filter(Boolean);
    let defaults: Keywords = {};
    for (const [at, line] of this.lines.entries()) {
      const [first = ""] = line.split(" ", 1);
      if (first === "/set") defaults = { ...defaults, ...keywordsOf(line) };
      else if (first.startsWith("./")) this.entries.set(unescaped(first.slice(1)), { at, defaults });
    }
  }

  digestOf(listed: string): Digest | undefined {
    const keywords = this.keywordsFor(listed);
    const algorithm = ALGORITHMS.find((each) => keywords?.[`${each}digest`]);
    return algorithm && { algorithm, hex: keywords?.[`${algorithm}digest`] as string };
  }

  /** The file after an edit. A rewritten file gets the time that is on record, and an added one that of the package's last. */
  edited(image: Image, { dropped, rewritten, added }: Edit<ListedPackage>): Buffer {
    const lines: (string | undefined)[] = [...this.lines];
    const { time = "0.0", uid = "0", gid = "0" } = this.keywordsFor([...this.entries.keys()].at(-1) ?? "") ?? {};
    for (const path of [...dropped, ...added]) {
      const entry = this.entries.get(path);
      if (entry) lines[entry.at] = undefined;
    }
    const describe = (path: string, keywords: Keywords): string => {
      const seconds = Number.parseInt(keywords.time ?? "", 10);
      if (seconds >= 0) image.setTime(path, seconds);
      const pairs = Object.entries({ ...keywords, ...contentOf(image, path) });
      return [
        `.${escaped(path)}`,
        ...pairs.map(([key, value]) => (value === undefined ? key : `${key}=${value}`)),
      ].join(" ");
    };
    for (const path of rewritten) {
      const entry = this.entries.get(path);
      if (entry) lines[entry.at] = describe(path, this.keywordsFor(path) as Keywords);
    }
    for (const path of added) {
      const { type = "file", mode = 0 } = image.lstat(path) ?? {};
      lines.push(describe(path, { time, uid, gid, mode: mode.toString(8), type: TYPES[type] }));
    }
    const text = lines.flatMap((line) => (line === undefined ? [] : `${line}\n`)).join("");
    return process.getBuiltinModule("node:zlib").gzipSync(Buffer.from(text, "latin1"));
  }

  private keywordsFor(path: string): Keywords | undefined {
    const entry = this.entries.get(path);
    return entry && { ...entry.defaults, ...keywordsOf(this.lines[entry.at] as string) };
  }
}

/** pacman 6.0 counts a missing MD5 as a wrong one. */
function contentOf(image: Image, path: string): Keywords {
  const { type, target } = image.lstat(path) ?? {};
  if (target !== undefined) return { link: escaped(target) };
  if (type !== "file") return {};
  const bytes = image.read(path, LIMITS.moduleBytes) as Buffer;
  return {
    size: String(bytes.length),
    ...Object.fromEntries(ALGORITHMS.map((each) => [`${each}digest`, hexDigest(each, bytes)])),
  };
}

function unpack(packed: Buffer, name: string): string {
  // pacman reads it uncompressed too.
  if (packed.toString("latin1", 0, 6) === "#mtree") return packed.toString("latin1");
  try {
    const options = { maxOutputLength: LIMITS.databaseBytes };
    return process.getBuiltinModule("node:zlib").gunzipSync(packed, options).toString("latin1");
  } catch {
    throw unusable(`${name} is damaged`);
  }
}

function keywordsOf(line: string): Keywords {
  const words = line.trim().split(/\s+/).slice(1);
  return Object.fromEntries(words.map((word) => word.split(/=(.*)/, 2)));
}

function unescaped(text: string): string {
  const bytes = text.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)));
  return /[\x80-\xff]/.test(bytes) ? decodeName(Buffer.from(bytes, "latin1")) : bytes;
}

function escaped(path: string): string {
  const octal = (byte: string): string => `\\${byte.charCodeAt(0).toString(8).padStart(3, "0")}`;
  return encodeName(path)
    .toString("latin1")
    .replace(/[^!-~]|[\\#=]/g, octal);
}
