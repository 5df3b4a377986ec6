import type { Elf } from "../../modules/elf.ts";
import { remembered } from "../../support/remembered.ts";

const MIPS = 8;
/**
 * RISC-V and LoongArch leave each difference of two addresses to a pair of relocations, so a module has millions.
 * By machine, these are the types of 32 and 64 bits, each with the sign by which it adds, or 0 if it sets.
 */
const PAIRED: Record<number, Record<number, number>> = {
  243: { 1: 0, 2: 0, 35: 1, 36: 1, 39: -1, 40: -1 },
  258: { 1: 0, 2: 0, 50: 1, 51: 1, 55: -1, 56: -1 },
};
const ENTRIES_AT_ONCE = 0x10000;

interface Relocation {
  symbol: number;
  addend: number;
  sign: number;
}

/** A module is not linked yet. This gives the number that linking would put at a place of a section. */
export function relocator(elf: Elf, section: string): (place: number, stored: number) => number {
  const withAddends = elf.sectionBytes(`.rela${section}`);
  const table = withAddends ?? elf.sectionBytes(`.rel${section}`);
  const symbols = elf.sectionBytes(".symtab");
  if (!table || !symbols) return (_, stored) => stored;
  const word = elf.is64 ? 8 : 4;
  const size = word * (withAddends ? 3 : 2);
  const [symbolAt, typeAt] = !elf.isLittleEndian || elf.machine === MIPS ? [8, 12] : [12, 8];
  const paired = PAIRED[elf.machine];
  const byPlace = new Map<number, Relocation[]>();
  for (const chunk of table.chunks(0, size * ENTRIES_AT_ONCE)) {
    for (let at = 0; at + size <= chunk.length; at += size) {
      const info = elf.number(chunk, at + (elf.is64 ? typeAt : 4), 4);
      const type = elf.is64 ? info : info & 0xff;
      const sign = paired ? paired[type] : Number(!withAddends);
      if (type === 0 || sign === undefined) continue;
      remembered(byPlace, elf.number(chunk, at, word), () => []).push({
        symbol: elf.is64 ? elf.number(chunk, at + symbolAt, 4) : info >>> 8,
        addend: withAddends ? elf.number(chunk, at + 2 * word, word) : 0,
        sign,
      });
    }
  }
  const known = new Map<number, number>();
  const addressOf = (symbol: number): number =>
    remembered(known, symbol, () => elf.number(symbols.read(symbol * (elf.is64 ? 24 : 16) + word, word), 0, word));
  return (place, stored) =>
    (byPlace.get(place) ?? []).reduce((value, { symbol, addend, sign }) => {
      const target = addressOf(symbol) + addend;
      return sign === 0 ? target : value + sign * target;
    }, stored);
}
