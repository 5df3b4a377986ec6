import type { Elf } from "./elf.ts";

/** Each symbol with its modversion CRC, where the module has one. */
export type Crcs = Map<string, number | undefined>;

export interface Symbols {
  exported: Crcs;
  /** What the module can't be loaded without: weak references are left out. */
  needed: Crcs;
}

const SHT_SYMTAB = 2;
const SHN_UNDEF = 0;
const SHN_ABS = 0xfff1;
const STT_FUNC = 2;
const STT_SECTION = 3;
const STB_WEAK = 2;
const VERSION_BYTES = 64;
/** The loader supplies these itself, on x86 and PowerPC. */
const FROM_LOADER = new Set(["_GLOBAL_OFFSET_TABLE_", ".TOC."]);
/** No code refers to it, but its CRC stands for the layout of the kernel's module structures. */
const LAYOUT = "module_layout";

interface ElfSymbol {
  name: string;
  value: number;
  isWeak: boolean;
  section: number;
}

export function readSymbols(elf: Elf): Symbols {
  const versions = readVersions(elf);
  const needed: Crcs = new Map(versions.has(LAYOUT) ? [[LAYOUT, versions.get(LAYOUT)]] : []);
  const names: string[] = [];
  const crcs: Crcs = new Map();
  for (const symbol of linkingSymbols(elf)) {
    const { name, section, isWeak } = symbol;
    if (section === SHN_UNDEF) {
      if (name !== "" && !isWeak && !FROM_LOADER.has(name)) needed.set(name, versions.get(name));
    } else if (name.startsWith("__ksymtab_")) names.push(name.slice("__ksymtab_".length));
    else if (name.startsWith("__crc_")) crcs.set(name.slice("__crc_".length), exportedCrc(elf, symbol));
  }
  // Stripping takes the marker symbols, and leaves the strings that the kernel itself reads.
  const exported = names.length > 0 ? names : stringsOf(elf.section("__ksymtab_strings"));
  return { exported: new Map(exported.map((name) => [name, crcs.get(name)])), needed };
}

/** The names of a module's own functions, static ones too. A module with no symbol table gives none. */
export function definedFunctions(elf: Elf): string[] {
  if (!elf.section(".symtab")) return [];
  return symbolsOf(elf, (section, type) => section !== SHN_UNDEF && type === STT_FUNC).map(({ name }) => name);
}

/** The undefined symbols, and those that may mark an export. A section's own symbol may be called __ksymtab_gpl. */
function linkingSymbols(elf: Elf): ElfSymbol[] {
  return symbolsOf(elf, (section, type, isMarker) => (section === SHN_UNDEF || isMarker) && type !== STT_SECTION);
}

/** Naming all the symbols would take most of the time. A marker's name starts with two underscores. */
function symbolsOf(elf: Elf, isWanted: (section: number, type: number, isMarker: boolean) => boolean): ElfSymbol[] {
  const table = elf.sections.find(({ type }) => type === SHT_SYMTAB);
  const strings = table && elf.sections[table.link]?.data;
  if (!table || !strings) throw elf.damaged("it has no symbol table");
  const { data } = table;
  const [size, valueAt, kindAt, word] = elf.is64 ? ([24, 8, 4, 8] as const) : ([16, 4, 12, 4] as const);
  const symbols: ElfSymbol[] = [];
  for (let at = size; at + size <= data.length; at += size) {
    const nameAt = elf.number(data, at, 4);
    const section = elf.number(data, at + kindAt + 2, 2);
    const isMarker = strings[nameAt] === 0x5f && strings[nameAt + 1] === 0x5f;
    const kind = data[at + kindAt] as number;
    if (!isWanted(section, kind & 0xf, isMarker)) continue;
    const value = elf.number(data, at + valueAt, word);
    symbols.push({ name: elf.string(strings, nameAt), value, isWeak: kind >> 4 === STB_WEAK, section });
  }
  return symbols;
}

/** Before Linux 5.19 the symbol's value was the CRC; now it is where the CRC is. */
function exportedCrc(elf: Elf, { value, section }: ElfSymbol): number | undefined {
  if (section === SHN_ABS) return value >>> 0;
  const data = elf.sections[section]?.data;
  return data && value + 4 <= data.length ? elf.number(data, value, 4) : undefined;
}

/** The CRCs that the module was built against. A table in a vendor's own layout gives none. */
function readVersions(elf: Elf): Map<string, number> {
  const extended = elf.section("__version_ext_crcs");
  if (extended) {
    const names = stringsOf(elf.section("__version_ext_names"));
    return new Map(names.map((name, index) => [name, elf.number(extended, 4 * index, 4)]));
  }
  const table = elf.section("__versions");
  if (!table || table.length % VERSION_BYTES !== 0) return new Map();
  const word = elf.is64 ? 8 : 4;
  const versions = new Map<string, number>();
  for (let at = 0; at < table.length; at += VERSION_BYTES) {
    const crc = elf.number(table, at, word);
    if (crc >= 2 ** 32) return new Map();
    versions.set(elf.string(table, at + word), crc);
  }
  return versions;
}

function stringsOf(section: Buffer | undefined): string[] {
  return section?.toString("latin1").split("\0").filter(Boolean) ?? [];
}
