import { inflateSync } from "node:zlib";
import { decompress } from "fzstd";
import type { Elf } from "../../modules/elf.ts";
import { LIMITS } from "../../support/limits.ts";
import { lazy } from "../../support/remembered.ts";
import { relocator } from "./relocations.ts";

const LNCT = { path: 1, folder: 2 };
const FORM = { block: 0x09, string: 0x08, strp: 0x0e, udata: 0x0f, lineStrp: 0x1f };
/** The forms data1, data2, data4, data8 and data16, with their sizes. */
const FIXED_FORMS: Record<number, number> = { 11: 1, 5: 2, 6: 4, 7: 8, 30: 16 };

/**
 * The source files that an ELF file's DWARF line tables name, of versions 2 to 5, or undefined if it has none. A
 * relative path starts from the folder that the compiler ran in. Only the tables' headers are read.
 */
export function lineTableFiles(elf: Elf): Set<string> | undefined {
  const data = debugSection(elf, ".debug_line");
  if (!data?.length) return undefined;
  const files = new Set<string>();
  for (const table = new Cursor(elf, data); table.at < data.length; ) {
    const length = table.unitLength();
    const end = table.at + length;
    if (end > data.length) throw elf.damaged("a line table is truncated");
    // A linker may pad with zeros.
    if (length > 0) for (const file of filesOfUnit(table)) files.add(file);
    table.at = end;
  }
  return files;
}

function filesOfUnit(table: Cursor): string[] {
  const version = table.number(2);
  if (version < 2 || version > 5) throw table.elf.damaged(`it has a line table of DWARF ${version}`);
  table.at += (version === 5 ? 2 : 0) + table.offsetSize + (version >= 4 ? 5 : 4);
  const opcodes = table.number(1);
  table.at += opcodes - 1;
  const [folders, files] = version === 5 ? [table.entries(), table.entries()] : oldEntries(table);
  return files.map(({ path, folder }) => {
    if (folder === 0 || path.startsWith("/")) return path;
    if (folder >= folders.length) throw table.elf.damaged("a line table names a folder that it lacks");
    return `${folders[folder]?.path}/${path}`;
  });
}

interface Entry {
  path: string;
  folder: number;
}

/** Before DWARF 5, each list ends with an empty name, and the compiler's own folder is left out. */
function oldEntries(table: Cursor): [folders: Entry[], files: Entry[]] {
  const [folders, files]: [Entry[], Entry[]] = [[{ path: "", folder: 0 }], []];
  for (let path = table.string(); path; path = table.string()) folders.push({ path, folder: 0 });
  for (let path = table.string(); path; path = table.string()) {
    const [folder] = [table.leb(), table.leb(), table.leb()];
    files.push({ path, folder });
  }
  return [folders, files];
}

function debugSection(elf: Elf, name: string): Buffer | undefined {
  const data = elf.section(name);
  if (!data?.length || !elf.isCompressed(name)) return data;
  const [kind, packed] = [elf.number(data, 0, 4), data.subarray(elf.is64 ? 24 : 12)];
  const size = elf.is64 ? elf.number(data, 8, 8) : elf.number(data, 4, 4);
  try {
    if (kind === 1) return inflateSync(packed, { maxOutputLength: LIMITS.moduleBytes });
    if (kind === 2 && size <= LIMITS.moduleBytes) return Buffer.from(decompress(packed, new Uint8Array(size)).buffer);
  } catch {
    // What follows says it.
  }
  throw elf.damaged(`its section ${name} can't be decompressed`);
}

class Cursor {
  at = 0;
  offsetSize: 4 | 8 = 4;
  private readonly relocated: (at: number, stored: number) => number;
  private readonly strings: Record<number, () => Buffer | undefined>;

  constructor(
    readonly elf: Elf,
    private readonly data: Buffer,
  ) {
    this.relocated = relocator(elf, ".debug_line");
    this.strings = {
      [FORM.lineStrp]: lazy(() => debugSection(elf, ".debug_line_str")),
      [FORM.strp]: lazy(() => debugSection(elf, ".debug_str")),
    };
  }

  number(size: 1 | 2 | 4 | 8): number {
    this.at += size;
    return this.elf.number(this.data, this.at - size, size);
  }

  unitLength(): number {
    const is64 = this.elf.number(this.data, this.at, 4) === 0xffffffff;
    this.offsetSize = is64 ? 8 : 4;
    if (is64) this.at += 4;
    return this.offset();
  }

  leb(): number {
    let value = 0;
    for (let scale = 1, byte = 0x80; byte & 0x80; scale *= 128) {
      byte = this.number(1);
      if (byte & 0x7f) value += (byte & 0x7f) * scale;
    }
    return value;
  }

  string(): string {
    const text = this.stringAt(this.data, this.at);
    this.at += text.length + 1;
    return text;
  }

  /** A list of DWARF 5, which first says what each of its entries holds. */
  entries(): Entry[] {
    const fields = Array.from({ length: this.number(1) }, () => [this.leb(), this.leb()] as const);
    const count = this.leb();
    if (count > this.data.length - this.at) throw this.elf.damaged("a line table is truncated");
    return Array.from({ length: count }, () => {
      const entry = { path: "", folder: 0 };
      for (const [content, form] of fields) {
        const value = this.value(form);
        if (content === LNCT.path) entry.path = String(value);
        else if (content === LNCT.folder) entry.folder = Number(value);
      }
      return entry;
    });
  }

  private value(form: number): string | number {
    const [strings, size] = [this.strings[form], FIXED_FORMS[form]];
    if (strings) return this.stringAt(strings(), this.offset());
    if (form === FORM.string) return this.string();
    if (form === FORM.udata) return this.leb();
    if (size !== undefined && size <= 8) return this.number(size as 1 | 2 | 4 | 8);
    if (size === undefined && form !== FORM.block) throw this.elf.damaged(`a line table has the unknown form ${form}`);
    const skipped = size ?? this.leb();
    this.at += skipped;
    return 0;
  }

  private offset(): number {
    const offset = this.relocated(this.at, this.number(this.offsetSize));
    if (offset < 0) throw this.elf.damaged("a line table has a negative length");
    return offset;
  }

  private stringAt(strings: Buffer | undefined, at: number): string {
    const end = strings && at < strings.length ? strings.indexOf(0, at) : -1;
    if (!strings || end < 0) throw this.elf.damaged("a line table names a string that it lacks");
    return strings.toString("latin1", at, end);
  }
}
