import { alignUp } from "../../image/bytes/ranges.ts";
import { decodeName, encodeName } from "../../support/file-names.ts";
import { unusable } from "../core/records.ts";

export const TAG = {
  name: 1000,
  version: 1001,
  release: 1002,
  architecture: 1022,
  sizes: 1028,
  states: 1029,
  modes: 1030,
  times: 1034,
  digests: 1035,
  flags: 1037,
  verifyFlags: 1045,
  provides: 1047,
  requires: 1049,
  inodes: 1096,
  folderIndexes: 1116,
  baseNames: 1117,
  folderNames: 1118,
  longSizes: 5008,
  digestAlgorithm: 5011,
} as const;

/** The bytes of one number, by the number of its type. */
const WIDTHS: Record<number, number> = { 1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 7: 1 };
const STRING_TYPES = [6, 8, 9];
const REGION_TAGS = [61, 62, 63];
const ENTRY_BYTES = 16;

interface Entry {
  tag: number;
  type: number;
  offset: number;
  count: number;
}

type Value = Omit<Entry, "offset"> & { data: Buffer };

const damaged = (cause: string): Error => unusable(`a package's header is damaged (${cause})`);

/**
 * The tags of one package: two counts, an index and the values. It starts with the region that the packager signed,
 * and what rpm noted at the installation follows. A tag there overrides the region's, as a relocated package's paths do.
 */
export class Header {
  private readonly entries: Entry[] = [];
  private readonly values: Buffer;

  constructor(readonly bytes: Buffer) {
    if (Header.lengthOf(bytes) !== bytes.length) throw damaged("its length is wrong");
    const start = 8 + bytes.readUInt32BE(0) * ENTRY_BYTES;
    for (let at = 8; at < start; at += ENTRY_BYTES) {
      const field = (index: number): number => bytes.readUInt32BE(at + 4 * index);
      this.entries.push({ tag: field(0), type: field(1), offset: field(2), count: field(3) });
    }
    this.values = bytes.subarray(start);
  }

  /** Of the header that starts with these bytes. */
  static lengthOf(start: Buffer): number {
    return start.length < 8 ? 8 : 8 + start.readUInt32BE(0) * ENTRY_BYTES + start.readUInt32BE(4);
  }

  strings(tag: number): string[] {
    const value = this.find(tag);
    if (value && !STRING_TYPES.includes(value.type)) throw damaged(`tag ${tag} is no text`);
    return value ? decodeName(value.data).split("\0").slice(0, -1) : [];
  }

  numbers(tag: number): number[] {
    const { type = 1, count = 0, data } = this.find(tag) ?? {};
    const width = WIDTHS[type];
    if (!width) throw damaged(`tag ${tag} is no number`);
    const numberAt = (at: number): number =>
      width === 8 ? Number(data?.readBigUInt64BE(at)) : (data?.readUIntBE(at, width) as number);
    return Array.from({ length: count }, (_, index) => numberAt(index * width));
  }

  /** The header with other items in a tag that it has. The signed region keeps its bytes. */
  with(tag: number, items: readonly (string | number)[]): Header {
    const { type } = this.find(tag) as Value;
    const value = { tag, type, count: items.length, data: encode(type, items) };
    const { count, end } = this.region();
    const signed = this.entries.slice(0, count).find((entry) => entry.tag === tag);
    const later = this.entries.slice(count).map((entry) => this.valueOf(entry));
    const at = later.findIndex((each) => each.tag === tag);
    const isAsSigned = signed && this.valueOf(signed).data.equals(value.data);
    later.splice(at < 0 ? later.length : at, 1, ...(isAsSigned ? [] : [value]));

    const index = [this.bytes.subarray(8, 8 + count * ENTRY_BYTES)];
    const values = [this.values.subarray(0, end)];
    let length = end;
    for (const each of later) {
      const offset = alignUp(length, WIDTHS[each.type] ?? 1);
      index.push(encode(4, [each.tag, each.type, offset, each.count]));
      values.push(Buffer.alloc(offset - length), each.data);
      length = offset + each.data.length;
    }
    return new Header(Buffer.concat([encode(4, [count + later.length, length]), ...index, ...values]));
  }

  /** Throws unless `with` can work on it. */
  check(): void {
    for (const entry of this.entries.slice(this.region().count)) this.valueOf(entry);
  }

  /** How many entries are signed, and where their values end. The last 16 bytes of those tell the former. */
  private region(): { count: number; end: number } {
    const [first] = this.entries;
    if (!first || !REGION_TAGS.includes(first.tag)) return { count: 0, end: 0 };
    const end = first.offset + ENTRY_BYTES;
    const count = end <= this.values.length ? -this.values.readInt32BE(first.offset + 8) / ENTRY_BYTES : 0;
    if (!Number.isInteger(count) || count < 1 || count > this.entries.length) throw damaged("its region has no end");
    return { count, end };
  }

  private find(tag: number): Value | undefined {
    const entry = this.entries.findLast((each) => each.tag === tag);
    return entry && this.valueOf(entry);
  }

  private valueOf({ offset, ...entry }: Entry): Value {
    const { values } = this;
    let end = offset + entry.count * (WIDTHS[entry.type] ?? Number.POSITIVE_INFINITY);
    if (STRING_TYPES.includes(entry.type)) {
      end = offset;
      for (let left = entry.count; left > 0 && end <= values.length; left--)
        end = values.indexOf(0, end) + 1 || Number.POSITIVE_INFINITY;
    }
    if (!(end <= values.length)) throw damaged(`tag ${entry.tag} runs past its end`);
    return { ...entry, data: values.subarray(offset, end) };
  }
}

function encode(type: number, items: readonly (string | number)[]): Buffer {
  const width = WIDTHS[type];
  if (!width) return encodeName(items.map((item) => `${item}\0`).join(""));
  const data = Buffer.alloc(items.length * width);
  for (const [index, item] of items.entries()) {
    if (width === 8) data.writeBigUInt64BE(BigInt(item), index * width);
    else data.writeUIntBE(Number(item), index * width, width);
  }
  return data;
}
