import { baseName, decodeName, parentOf } from "../../../support/file-names.ts";
import { LIMITS } from "../../../support/limits.ts";
import { quoted } from "../../../support/text.ts";
import { type Bytes, notWhole, unsupported } from "../../bytes/bytes.ts";
import type { Range } from "../../bytes/ranges.ts";
import { tooManyEntries } from "../../tree/listing.ts";
import { type Entry, type Extents, entryType, type Storage } from "../../tree/storage.ts";
import { fieldsOf, linkTarget } from "./rock-ridge.ts";

const SECTOR = 2048;
const DESCRIPTOR = { first: 16, most: 64, supplementary: 2, last: 255, blocks: 80, escapes: 88, root: 156 };
const RECORD = { block: 2, size: 10, flags: 25, nameLength: 32, name: 33 };
const FLAG = { folder: 2, goesOn: 0x80 };

interface Found {
  entry: Entry;
  /** A file of 4 GiB or more has several. */
  ranges: Range[];
  isCompressed?: boolean;
}

/** The files of an ISO 9660 image, by their names in Rock Ridge, or else in Joliet, or else in lower case. */
export class IsoTree implements Storage {
  private readonly root: Found;
  private readonly isJoliet: boolean;
  private readonly folders = new Map<string, Map<string, Found>>();
  /** No folder may turn up twice, which bounds the work on a damaged image. */
  private readonly folderStarts = new Set<number>();
  private nameCount = 0;

  constructor(private readonly input: Bytes) {
    const all = Array.from({ length: DESCRIPTOR.most }, (_, each) =>
      input.read((DESCRIPTOR.first + each) * SECTOR, SECTOR),
    );
    const end = all.findIndex((each) => each.length < SECTOR || each[0] === DESCRIPTOR.last);
    const descriptors = all.slice(0, end);
    const [primary] = descriptors;
    if (!primary || primary.readUInt32LE(DESCRIPTOR.blocks) * SECTOR > input.size)
      throw notWhole(`${input.name} is truncated`);
    const rootOf = (descriptor: Buffer): Found => ({
      entry: plainEntry("folder", 0),
      ranges: [this.rangeOf(descriptor.subarray(DESCRIPTOR.root))],
    });
    const hasRockRidge = input.has((rootOf(primary).ranges[0] as Range)[0] + RECORD.name + 1, "SP");
    const joliet = descriptors.find(
      (each) => each[0] === DESCRIPTOR.supplementary && each.toString("latin1", DESCRIPTOR.escapes).startsWith("%/"),
    );
    this.isJoliet = !hasRockRidge && joliet !== undefined;
    this.root = rootOf((this.isJoliet && joliet) || primary);
  }

  entry(path: string): Entry | undefined {
    return this.find(path)?.entry;
  }

  children(path: string): string[] {
    return [...(this.names(path)?.keys() ?? [])];
  }

  content(path: string, room?: Buffer): Buffer {
    const { source, ranges } = this.extents(path);
    return source.part(path, ranges, room?.length ?? this.entry(path)?.size ?? 0).whole();
  }

  extents(path: string): Extents {
    const { ranges = [], isCompressed } = this.find(path) ?? {};
    if (isCompressed)
      throw unsupported(`${path} in ${this.input.name} is compressed with zisofs`, "make the ISO without that");
    return { source: this.input, ranges };
  }

  private find(path: string): Found | undefined {
    return path === "/" ? this.root : this.names(parentOf(path))?.get(baseName(path));
  }

  private names(path: string): Map<string, Found> | undefined {
    const known = this.folders.get(path);
    if (known) return known;
    const { entry, ranges: [range] = [] } = this.find(path) ?? {};
    if (!range || entry?.type !== "folder") return undefined;
    const [start, end] = range;
    if (this.folderStarts.has(start) || end - start > LIMITS.configurationBytes || path.length > LIMITS.pathBytes)
      throw this.damaged(`the folder ${quoted(path)} is not valid`);
    this.folderStarts.add(start);
    const names = new Map<string, Found>();
    const bytes = this.input.read(start, end - start);
    let unfinished: Found | undefined;
    for (let at = 0; at < bytes.length; ) {
      const record = bytes.subarray(at, at + bytes.readUInt8(at));
      // No record crosses into the next sector, and zeros fill the gap.
      at = record.length > 0 ? at + record.length : at - (at % SECTOR) + SECTOR;
      if (record.length === 0) continue;
      if (++this.nameCount > LIMITS.entries) throw tooManyEntries(this.input.name);
      const [name, found] = this.parse(path, record);
      if (unfinished) {
        unfinished.ranges.push(...found.ranges);
        unfinished.entry.size += found.entry.size;
      } else if (name !== undefined) names.set(name, found);
      unfinished = record.readUInt8(RECORD.flags) & FLAG.goesOn ? (unfinished ?? found) : undefined;
    }
    this.folders.set(path, names);
    return names;
  }

  /** The folder itself and its parent have no name. */
  private parse(folder: string, record: Buffer): [string | undefined, Found] {
    const nameEnd = RECORD.name + (record[RECORD.nameLength] ?? 0);
    const invalid = (): Error => this.damaged(`the folder ${quoted(folder)} has an entry that is not valid`);
    if (nameEnd <= RECORD.name || nameEnd > record.length) throw invalid();
    const stored = Buffer.from(record.subarray(RECORD.name, nameEnd));
    const range = this.rangeOf(record);
    const plain = plainEntry(record.readUInt8(RECORD.flags) & FLAG.folder ? "folder" : "file", range[1] - range[0]);
    if (stored.length === 1 && stored.readUInt8() < 2) return [undefined, { entry: plain, ranges: [range] }];

    const fields = fieldsOf(this.input, record.subarray(nameEnd + (nameEnd % 2)));
    const parts = fields("NM").map((field) => field.subarray(1));
    const short =
      this.isJoliet && stored.length % 2 === 0
        ? stored.swap16().toString("utf16le")
        : stored.toString("latin1").toLowerCase();
    const name = parts.length > 0 ? decodeName(Buffer.concat(parts)) : short.replace(/\.?(;\d+)?$/, "");
    if (/^\.{0,2}$|[/\0]/.test(name)) throw invalid();
    const mode = fields("PX")
      .find(({ length }) => length >= 4)
      ?.readUInt32LE();
    const target = fields("SL").length > 0 ? linkTarget(fields("SL")) : undefined;
    // A folder that was moved for lying too deep leaves a record of a file, with a folder's mode.
    const type = target ? "link" : mode === undefined || entryType(mode) === plain.type ? plain.type : "other";
    const entry: Entry = { ...plain, type, mode: (mode ?? plain.mode) & 0o7777, target };
    return [name, { entry, ranges: [range], isCompressed: fields("ZF").length > 0 }];
  }

  private rangeOf(record: Buffer): Range {
    const [start, size] = [record.readUInt32LE(RECORD.block) * SECTOR, record.readUInt32LE(RECORD.size)];
    if (size > 0 && start + size > this.input.size) throw this.damaged("a file or folder lies past its end");
    return [start, start + size];
  }

  private damaged(cause: string): Error {
    return notWhole(`${this.input.name} is a damaged ISO 9660 image: ${cause}`);
  }
}

const plainEntry = (type: Entry["type"], size: number): Entry => ({ type, size, mode: 0o555, uid: 0, gid: 0 });
