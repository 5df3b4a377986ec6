import { createHash } from "node:crypto";
import { type Bytes, notWhole, unsupported } from "../../image/bytes/bytes.ts";
import { alignUp } from "../../image/bytes/ranges.ts";
import type { Entry, Storage } from "../../image/image.ts";
import { Listing, tooManyEntries } from "../../image/tree/listing.ts";
import type { Refusal } from "../../support/errors.ts";
import { decodeName } from "../../support/file-names.ts";
import { LIMITS } from "../../support/limits.ts";
import { quoted } from "../../support/text.ts";

const HEADER = "ADB.pckg";
const BLOCK = { tree: 0, data: 2, extended: 3 };
/** The numbers of the slots in each kind of object. */
const PACKAGE = { info: 1, folders: 2 };
/** A dependency starts with the same two. */
const INFO = { name: 1, version: 2, depends: 15 };
const FOLDER = { name: 1, files: 3 };
const FILE = { name: 1, rights: 2, size: 3, hash: 5, target: 6 };
const RIGHTS = { mode: 1 };
const HASHES: Record<number, string> = { 20: "sha1", 32: "sha256", 64: "sha512" };
/** The file types that a `target` starts with. A regular file that has one is a hard link. */
const TARGETS: Record<number, Entry["type"]> = { 16807: "file", 21609: "link" };

/** The files of an unpacked package of apk-tools 3: a tree of values that describes them, and then a block for each. */
export class AdbStorage extends Listing implements Storage {
  readonly packageName: string;
  /** Its own version, and that of OpenWrt's package `kernel` if it depends on one. */
  readonly builtWith: Record<string, string | undefined>;
  private readonly contents = new Map<string, { bytes: Bytes; hash: Buffer }>();

  constructor(private readonly input: Bytes) {
    super(input.name);
    if (!input.has(0, HEADER)) throw unsupported(`${input.name} is a file of apk's, but no package`, "give a package");
    try {
      const [first, ...others] = this.blocks();
      if (first?.type !== BLOCK.tree) throw this.damaged("it doesn't start with its list of files");
      const tree = first.bytes.whole(LIMITS.databaseBytes);
      if (tree.readUInt8(0) !== 0) throw unsupported(`${input.name} is in a later format than that of apk-tools 3`);
      const root = new Value(tree, tree.readUInt32LE(4));
      const info = root.at(PACKAGE.info);
      const kernel = [...info.at(INFO.depends).items()].find(([, each]) => each.at(INFO.name).text === "kernel")?.[1];
      this.packageName = info.at(INFO.name).text;
      this.builtWith = { [this.packageName]: info.at(INFO.version).text, kernel: kernel?.at(INFO.version).text };
      // A block of data starts with the numbers of its folder and its file.
      const data = others.filter(({ type }) => type === BLOCK.data).map(({ bytes }) => bytes);
      const place = (head: Buffer): string => `${head.readUInt32LE(0)} ${head.readUInt32LE(4)}`;
      this.list(root.at(PACKAGE.folders), new Map(data.map((bytes) => [place(bytes.read(0, 8)), bytes])));
    } catch (error) {
      throw error instanceof RangeError ? this.damaged("its list of files points outside itself") : error;
    }
  }

  content(path: string): Buffer {
    const { bytes, hash = Buffer.alloc(0) } = this.contents.get(path) ?? {};
    const [data, algorithm] = [bytes?.whole(), HASHES[hash.length]];
    if (data && algorithm && createHash(algorithm).update(data).digest().equals(hash)) return data;
    throw this.damaged(`${quoted(path)} doesn't have the hash that is listed for it`);
  }

  private *blocks(): Iterable<{ type: number; bytes: Bytes }> {
    const { input } = this;
    for (let at = HEADER.length, count = 0; at < input.size; count++) {
      if (count > LIMITS.entries) throw tooManyEntries(input.name);
      const head = input.read(at, 16);
      const [high, low] = [head.readUInt32LE(0) >>> 30, head.readUInt32LE(0) & 0x3fffffff];
      const [type, start, size] = high === BLOCK.extended ? [low, 16, Number(head.readBigUInt64LE(8))] : [high, 4, low];
      if (size < start || at + size > input.size) throw this.damaged(`the block at byte ${at} is cut short`);
      yield { type, bytes: input.part(input.name, [[at + start, at + size]], size - start) };
      at += alignUp(size, 8);
    }
  }

  private list(folders: Value, data: ReadonlyMap<string, Bytes>): void {
    let count = 0;
    for (const [folderNumber, folder] of folders.items()) {
      for (const [fileNumber, file] of folder.at(FOLDER.files).items()) {
        // Many folders may share one list of files.
        if (++count > LIMITS.entries) throw tooManyEntries(this.input.name);
        const name = `${folder.at(FOLDER.name).text}/${file.at(FILE.name).text}`;
        const path = this.place(name);
        if (path === undefined || path === "/") throw this.damaged(`${quoted(name)} is no path in a root`);
        this.addFile(path, file, data.get(`${folderNumber} ${fileNumber}`));
      }
    }
  }

  private addFile(path: string, file: Value, block?: Bytes): void {
    const entry = { size: file.at(FILE.size).number, mode: file.at(FILE.rights).at(RIGHTS.mode).number & 0o7777 };
    const { bytes: link } = file.at(FILE.target);
    const type = link.length === 0 ? "file" : (TARGETS[link.readUInt16LE(0)] ?? "other");
    const target = decodeName(link.subarray(2));
    this.add(path, { ...entry, type, uid: 0, gid: 0, target: type === "link" ? target : undefined });
    if (link.length > 0) {
      const content = type === "file" && this.contents.get(this.place(target) ?? "");
      if (content) this.contents.set(path, content);
      return;
    }
    if ((block ? block.size - 8 : 0) !== entry.size) throw this.damaged(`it lacks the bytes of ${quoted(path)}`);
    const bytes = (block ?? this.input).part(path, [[8, 8 + entry.size]], entry.size);
    this.contents.set(path, { bytes, hash: file.at(FILE.hash).bytes });
  }

  private damaged(cause: string): Refusal {
    return notWhole(`${this.input.name} is damaged or truncated: ${cause}`);
  }
}

/** Four bits of type, and 28 of a number or of an offset in the tree. One of another type than is asked for is empty. */
class Value {
  private readonly type: number;
  private readonly low: number;

  constructor(
    private readonly tree: Buffer,
    tag: number,
  ) {
    [this.type, this.low] = [tag >>> 28, tag & 0x0fffffff];
  }

  get number(): number {
    if (this.type === 3) return Number(this.tree.readBigUInt64LE(this.low));
    return this.type === 2 ? this.tree.readUInt32LE(this.low) : this.type === 1 ? this.low : 0;
  }

  /** Types 8 to 10 start with a length of 1, 2 or 4 bytes. */
  get bytes(): Buffer {
    if (this.type < 8 || this.type > 10) return Buffer.alloc(0);
    const start = this.low + (1 << (this.type - 8));
    const end = start + this.tree.readUIntLE(this.low, start - this.low);
    if (end > this.tree.length) throw new RangeError("past the end");
    return this.tree.subarray(start, end);
  }

  get text(): string {
    return decodeName(this.bytes);
  }

  /** A slot of an array or an object. */
  at(slot: number): Value {
    return new Value(this.tree, slot < this.slots ? this.tree.readUInt32LE(this.low + 4 * slot) : 0);
  }

  *items(): Iterable<[slot: number, Value]> {
    for (let slot = 1; slot < this.slots; slot++) yield [slot, this.at(slot)];
  }

  /** Slot 0 has their number, and counts itself. */
  private get slots(): number {
    return this.type === 13 || this.type === 14 ? this.tree.readUInt32LE(this.low) : 0;
  }
}
