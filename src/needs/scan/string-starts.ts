import type { Elf, Section } from "../../modules/elf.ts";

type Mark = (address: number) => void;

const [X86, ARM, X86_64, ARM64] = [3, 40, 62, 183];
const POINTERS = /^\.((ro|noptr)?data|rela)(\.|$)/;
/** With fewer starts than one in so many bytes, the program points to its strings in a way that we don't follow. */
const MOST_BYTES_A_START = 2000;

/**
 * Go and Rust store their strings with nothing between them, but each starts where the code or the data points.
 * Gives the section's text with a zero byte at every such place, or undefined where the places can't be found.
 */
export function separatedStrings(elf: Elf, { address, data }: Section): string | undefined {
  const readCode = codeReader(elf);
  if (!readCode || !elf.isLittleEndian) return undefined;
  const isStart = new Uint8Array(data.length);
  const mark: Mark = (target) => {
    if (target > address && target < address + data.length) isStart[target - address] = 1;
  };
  for (const section of elf.sections) {
    if (section.name === ".text") readCode(section, mark);
    else if (POINTERS.test(section.name)) readWords(section, mark, elf.is64 ? 8 : 4);
  }
  const parts: string[] = [];
  let start = 0;
  for (let end = isStart.indexOf(1); end >= 0; start = end, end = isStart.indexOf(1, end + 1))
    parts.push(data.toString("latin1", start, end));
  return parts.length * MOST_BYTES_A_START < data.length || parts.length === 0
    ? undefined
    : [...parts, data.toString("latin1", start)].join("\0");
}

function codeReader(elf: Elf): ((section: Section, mark: Mark) => void) | undefined {
  if (elf.machine === X86_64) return readLeas;
  if (elf.machine === ARM64) return readPageAdds;
  // 32-bit code holds whole addresses, unless it is position-independent.
  if (elf.isPositionIndependent) return undefined;
  return elf.machine === ARM || elf.machine === X86
    ? (section, mark) => readWords(section, mark, elf.machine === ARM ? 4 : 1)
    : undefined;
}

/** Pointers, which in a program lie below 4 GiB. */
function readWords({ data }: Section, mark: Mark, stride: 1 | 4 | 8): void {
  const view = new DataView(data.buffer, data.byteOffset, data.length);
  for (let at = 0; at + Math.max(stride, 4) <= data.length; at += stride)
    if (stride < 8 || view.getUint32(at + 4) === 0) mark(view.getUint32(at, true));
}

/** `lea REGISTER, [rip + OFFSET]`. */
function readLeas({ address, data }: Section, mark: Mark): void {
  for (let at = 1; at + 6 <= data.length; at++) {
    if (data[at] === 0x8d && ((data[at - 1] as number) & 0xfb) === 0x48 && ((data[at + 1] as number) & 0xc7) === 5)
      mark(address + at + 6 + data.readInt32LE(at + 2));
  }
}

/** `adrp` puts a page's address in a register, and a later `add` the offset within it. */
function readPageAdds({ address, data }: Section, mark: Mark): void {
  const view = new DataView(data.buffer, data.byteOffset, data.length);
  const pages = new Array<number>(32).fill(-4096);
  for (let at = 0; at + 4 <= data.length; at += 4) {
    const word = view.getInt32(at, true);
    if ((word & 0x9f000000) === (0x90000000 | 0)) {
      const distance = (((word << 8) >> 11) & ~3) | ((word >>> 29) & 3);
      pages[word & 31] = (Math.floor((address + at) / 4096) + distance) * 4096;
    } else if (word >>> 22 === 0x244) {
      const source = (word >>> 5) & 31;
      mark((pages[source] as number) + ((word >>> 10) & 0xfff));
      pages[word & 31] = -4096;
    }
  }
}
