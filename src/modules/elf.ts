import { Refusal } from "../support/errors.ts";

export interface Section {
  name: string;
  type: number;
  /** The index of a related section, such as a symbol table's strings. */
  link: number;
  data: Buffer;
}

const SHT_NOBITS = 8;
const SHN_XINDEX = 0xffff;

/** The header and sections of an ELF file, of 32 or 64 bits and either byte order. */
export class Elf {
  readonly is64: boolean;
  readonly isLittleEndian: boolean;
  /** e_machine, such as 62 for x86-64. */
  readonly machine: number;
  readonly sections: Section[];

  constructor(
    private readonly bytes: Buffer,
    /** What to call the file in a message. */
    readonly source: string,
  ) {
    if (bytes.length < 52 || bytes.toString("latin1", 0, 4) !== "\x7fELF") throw this.damaged("it is no ELF file");
    this.is64 = bytes[4] === 2;
    this.isLittleEndian = bytes[5] === 1;
    this.machine = this.number(bytes, 18, 2);
    this.sections = this.readSections();
  }

  section(name: string): Buffer | undefined {
    return this.sections.find((section) => section.name === name)?.data;
  }

  /** An unsigned number in the file's byte order. Beyond 53 bits it is rounded. */
  number(data: Buffer, offset: number, size: 1 | 2 | 4 | 8): number {
    if (offset + size > data.length) throw this.damaged("it is truncated");
    if (size === 8) return Number(this.isLittleEndian ? data.readBigUInt64LE(offset) : data.readBigUInt64BE(offset));
    return this.isLittleEndian ? data.readUIntLE(offset, size) : data.readUIntBE(offset, size);
  }

  /** The string at `offset` in a string table. */
  string(table: Buffer, offset: number): string {
    const end = table.indexOf(0, offset);
    return end < 0 ? "" : table.toString("latin1", offset, Math.min(end, offset + 1024));
  }

  damaged(cause: string): Refusal {
    return new Refusal(`${this.source} is no readable kernel module: ${cause}; reinstall it from its package`);
  }

  private readSections(): Section[] {
    const { bytes } = this;
    const word = this.is64 ? 8 : 4;
    const tableAt = this.number(bytes, 24 + 2 * word, word);
    const headerSize = 16 + 6 * word;
    const header = (index: number): { nameAt: number; type: number; offset: number; size: number; link: number } => {
      const at = tableAt + index * headerSize;
      return {
        nameAt: this.number(bytes, at, 4),
        type: this.number(bytes, at + 4, 4),
        offset: this.number(bytes, at + 8 + 2 * word, word),
        size: this.number(bytes, at + 8 + 3 * word, word),
        link: this.number(bytes, at + 8 + 4 * word, 4),
      };
    };
    // With very many sections, the first header holds the count and the index of the names.
    const count = this.number(bytes, 36 + 3 * word, 2) || header(0).size;
    const statedNames = this.number(bytes, 38 + 3 * word, 2);
    if (tableAt === 0 || tableAt + count * headerSize > bytes.length) throw this.damaged("it is truncated");

    const headers = Array.from({ length: count }, (_, index) => header(index));
    const contents = headers.map(({ type, offset, size }, index) => {
      if (index === 0 || type === SHT_NOBITS) return bytes.subarray(0, 0);
      if (offset + size > bytes.length) throw this.damaged("it is truncated");
      return bytes.subarray(offset, offset + size);
    });
    const names = contents[statedNames === SHN_XINDEX ? header(0).link : statedNames];
    if (!names) throw this.damaged("its sections have no names");
    return headers.map(({ nameAt, type, link }, index) => ({
      name: this.string(names, nameAt),
      type,
      link,
      data: contents[index] as Buffer,
    }));
  }
}
