import { Bytes } from "../image/bytes/bytes.ts";
import { Refusal } from "../support/errors.ts";

export interface Section {
  name: string;
  type: number;
  /** The index of a related section, such as a symbol table's strings. */
  link: number;
  /** Where a program has it in memory. */
  address: number;
  data: Buffer;
}

interface Header extends Omit<Section, "name" | "data"> {
  nameAt: number;
  flags: number;
  offset: number;
  size: number;
}

const ET_DYN = 3;
const SHT_NOBITS = 8;
const SHF_COMPRESSED = 0x800;
const SHN_XINDEX = 0xffff;
/** Twice the kernel's own limit on a symbol's name. */
const NAME_BYTES = 1024;

export function unreadable(source: string, cause: string): Refusal {
  return new Refusal(
    "damaged-module",
    `${source} is no readable kernel module: ${cause}`,
    "reinstall it from its package",
  );
}

/** The header and sections of an ELF file, of 32 or 64 bits and either byte order. */
export class Elf {
  readonly is64: boolean;
  readonly isLittleEndian: boolean;
  /** e_machine, such as 62 for x86-64. */
  readonly machine: number;
  /** The first 64 bytes. */
  private readonly start: Buffer;
  private readonly headers: Header[];
  private readonly names: Buffer;
  private nameText: string | undefined;
  private all: Section[] | undefined;

  constructor(
    /** Of `Bytes`, only the sections that are asked for are read. */
    private readonly file: Buffer | Bytes,
    /** What to call the file in a message. */
    readonly source: string,
  ) {
    const bytes = this.contents({ offset: 0, size: 64 });
    this.start = bytes;
    if (bytes.length < 52 || bytes.toString("latin1", 0, 4) !== "\x7fELF") throw this.damaged("it is no ELF file");
    if (![bytes[4], bytes[5]].every((code) => code === 1 || code === 2)) throw this.damaged("its header is damaged");
    this.is64 = bytes[4] === 2;
    this.isLittleEndian = bytes[5] === 1;
    this.machine = this.number(bytes, 18, 2);
    [this.headers, this.names] = this.readHeaders();
  }

  /** Whether it is a shared object, or a program that may be loaded at any address. */
  get isPositionIndependent(): boolean {
    return this.number(this.start, 16, 2) === ET_DYN;
  }

  get sections(): Section[] {
    this.all ??= this.headers.map((header) => ({
      name: this.string(this.names, header.nameAt),
      type: header.type,
      link: header.link,
      address: header.address,
      data: this.contents(header),
    }));
    return this.all;
  }

  section(name: string): Buffer | undefined {
    const header = this.named(name);
    return header && this.contents(header);
  }

  /** For a section that is too large to hold. */
  sectionBytes(name: string): Bytes | undefined {
    const header = this.named(name);
    return header && new Bytes(name, header.size, (at, size) => this.contents({ offset: header.offset + at, size }));
  }

  /** Whether a section starts with a compression header, as those of debugging may. */
  isCompressed(name: string): boolean {
    return ((this.named(name)?.flags ?? 0) & SHF_COMPRESSED) !== 0;
  }

  /** An unsigned number in the file's byte order. Beyond 53 bits it is rounded. */
  number(data: Buffer, offset: number, size: 1 | 2 | 4 | 8): number {
    if (offset + size > data.length) throw this.damaged("it is truncated");
    if (size === 4) return this.isLittleEndian ? data.readUInt32LE(offset) : data.readUInt32BE(offset);
    if (size < 8) return this.isLittleEndian ? data.readUIntLE(offset, size) : data.readUIntBE(offset, size);
    const [low, high] = this.isLittleEndian ? [offset, offset + 4] : [offset + 4, offset];
    return this.number(data, high, 4) * 2 ** 32 + this.number(data, low, 4);
  }

  /** The string at `offset` in a string table. */
  string(table: Buffer, offset: number): string {
    const limit = Math.min(table.length, offset + NAME_BYTES);
    let end = offset;
    while (end < limit && table[end] !== 0) end++;
    return table.toString("latin1", offset, end);
  }

  damaged(cause: string): Refusal {
    return unreadable(this.source, cause);
  }

  private named(name: string): Header | undefined {
    this.nameText ??= this.names.toString("latin1");
    const { nameText } = this;
    const ended = `${name}\0`;
    return this.headers.find(({ nameAt }) => nameText.startsWith(ended, nameAt));
  }

  private contents({ offset, size }: Pick<Header, "offset" | "size">): Buffer {
    return Buffer.isBuffer(this.file) ? this.file.subarray(offset, offset + size) : this.file.read(offset, size);
  }

  private readHeaders(): [headers: Header[], names: Buffer] {
    const { file, start } = this;
    const fileSize = Buffer.isBuffer(file) ? file.length : file.size;
    const word = this.is64 ? 8 : 4;
    const tableAt = this.number(start, 24 + 2 * word, word);
    const headerSize = 16 + 6 * word;
    // With very many sections, the first header holds the count and the index of the names.
    const first = this.contents({ offset: tableAt, size: headerSize });
    const count = this.number(start, 36 + 3 * word, 2) || this.number(first, 8 + 3 * word, word);
    const statedNames = this.number(start, 38 + 3 * word, 2);
    if (tableAt === 0 || tableAt + count * headerSize > fileSize) throw this.damaged("it is truncated");
    const bytes = this.contents({ offset: tableAt, size: count * headerSize });
    // Every kept module has dozens of these, and a view reads them several times sooner than `number` does.
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    const isLittle = this.isLittleEndian;
    const [low, high] = isLittle ? [0, 4] : [4, 0];
    const wide = (at: number): number =>
      word === 4
        ? view.getUint32(at, isLittle)
        : view.getUint32(at + high, isLittle) * 2 ** 32 + view.getUint32(at + low, isLittle);
    const header = (index: number): Header => {
      const at = index * headerSize;
      return {
        nameAt: view.getUint32(at, isLittle),
        type: view.getUint32(at + 4, isLittle),
        flags: wide(at + 8),
        address: wide(at + 8 + word),
        offset: wide(at + 8 + 2 * word),
        size: wide(at + 8 + 3 * word),
        link: view.getUint32(at + 8 + 4 * word, isLittle),
      };
    };

    const headers: Header[] = [];
    for (let index = 0; index < count; index++) {
      const each = header(index);
      headers.push(each);
      if (index === 0 || each.type === SHT_NOBITS) each.size = 0;
      else if (each.offset + each.size > fileSize) throw this.damaged("it is truncated");
    }
    const names = headers[statedNames === SHN_XINDEX ? (headers[0]?.link ?? 0) : statedNames];
    if (!names) throw this.damaged("its sections have no names");
    return [headers, this.contents(names)];
  }
}
