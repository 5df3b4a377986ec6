// MicroLZMA is raw LZMA whose first byte, always zero, holds the inverted settings. No program unpacks it, and it
// has no end mark: the reader stops at the length that it wants.

const TOP = 2 ** 24;
const HALF = 1024;
/** Where each kind of probability starts. A length has two choices, then short, middle and long values. */
const AT = {
  isMatch: 0,
  isRepeat: 192,
  isNotFirst: 204,
  isNotSecond: 216,
  isNotThird: 228,
  isLong: 240,
  slot: 432,
  special: 688,
  align: 816,
  matchLength: 832,
  repeatLength: 1346,
  literal: 1860,
};

class RangeDecoder {
  private range = 0xffffffff;
  private code: number;
  private at = 5;
  private readonly odds: Uint16Array;

  constructor(
    private readonly input: Buffer,
    literalBits: number,
  ) {
    this.code = input.readUInt32BE(1);
    this.odds = new Uint16Array(AT.literal + (0x300 << literalBits)).fill(HALF);
  }

  bit(index: number): number {
    this.refill();
    const odds = this.odds[index] as number;
    const bound = (this.range >>> 11) * odds;
    if (this.code < bound) {
      this.range = bound;
      this.odds[index] = odds + ((2 * HALF - odds) >> 5);
      return 0;
    }
    this.range -= bound;
    this.code -= bound;
    this.odds[index] = odds - (odds >> 5);
    return 1;
  }

  number(base: number, bits: number): number {
    let node = 1;
    while (node < 1 << bits) node = 2 * node + this.bit(base + node);
    return node - (1 << bits);
  }

  /** After a match, the byte that would have continued it predicts this one until they differ. */
  literal(base: number, predicted: number): number {
    let [node, agrees] = [1, predicted >= 0];
    for (let shift = 7; shift >= 0; shift--) {
      const expected = (predicted >> shift) & 1;
      const bit = this.bit(base + node + (agrees ? (1 + expected) << 8 : 0));
      agrees &&= bit === expected;
      node = 2 * node + bit;
    }
    return node & 0xff;
  }

  length(base: number, phase: number): number {
    if (!this.bit(base)) return 2 + this.number(base + 2 + 8 * phase, 3);
    return this.bit(base + 1) ? 18 + this.number(base + 258, 8) : 10 + this.number(base + 130 + 8 * phase, 3);
  }

  distance(length: number): number {
    const slot = this.number(AT.slot + 64 * Math.min(length - 2, 3), 6);
    if (slot < 4) return slot + 1;
    const bits = (slot >> 1) - 1;
    const least = (2 + (slot & 1)) * 2 ** bits;
    if (slot < 14) return least + this.reversed(AT.special + least - slot, bits) + 1;
    return least + 16 * this.even(bits - 4) + this.reversed(AT.align, 4) + 1;
  }

  private reversed(base: number, bits: number): number {
    let value = 0;
    for (let each = 0, node = 1; each < bits; each++) {
      const bit = this.bit(base + node);
      node = 2 * node + bit;
      value |= bit << each;
    }
    return value;
  }

  private even(bits: number): number {
    let value = 0;
    for (let each = 0; each < bits; each++) {
      this.refill();
      this.range >>>= 1;
      const bit = this.code >= this.range ? 1 : 0;
      this.code -= bit * this.range;
      value = 2 * value + bit;
    }
    return value;
  }

  private refill(): void {
    if (this.range >= TOP) return;
    this.range *= 256;
    this.code = this.code * 256 + this.input.readUInt8(this.at++);
  }
}

/** The first `length` bytes. It throws on damage that it can tell. */
export function unpackMicroLzma(input: Buffer, length: number): Buffer {
  const settings = 0xff - input.readUInt8(0);
  const [contextBits, placeBits, phaseBits] = [settings % 9, Math.floor(settings / 9) % 5, Math.floor(settings / 45)];
  if (phaseBits > 4 || contextBits + placeBits > 4) throw new RangeError("bad settings");
  const coder = new RangeDecoder(input, contextBits + placeBits);
  const output = Buffer.alloc(length);
  // The last four distances, and a number that stands for the kinds of the last few steps.
  const distances = [1, 1, 1, 1];
  let state = 0;
  for (let at = 0; at < length; ) {
    const phase = at & ((1 << phaseBits) - 1);
    const wasLiteral = state < 7;
    if (!coder.bit(AT.isMatch + 16 * state + phase)) {
      const context =
        ((at & ((1 << placeBits) - 1)) << contextBits) + (at && (output[at - 1] as number) >> (8 - contextBits));
      const predicted = wasLiteral ? -1 : (output[at - (distances[0] as number)] as number);
      output[at++] = coder.literal(AT.literal + 0x300 * context, predicted);
      state = state < 4 ? 0 : state - (state < 10 ? 3 : 6);
      continue;
    }
    let count = 1;
    if (!coder.bit(AT.isRepeat + state)) {
      count = coder.length(AT.matchLength, phase);
      putFirst(distances, 3, coder.distance(count));
      state = wasLiteral ? 7 : 10;
    } else {
      const which =
        coder.bit(AT.isNotFirst + state) &&
        (coder.bit(AT.isNotSecond + state) ? 2 + coder.bit(AT.isNotThird + state) : 1);
      putFirst(distances, which, distances[which] as number);
      if (which > 0 || coder.bit(AT.isLong + 16 * state + phase)) count = coder.length(AT.repeatLength, phase);
      state = wasLiteral ? (count === 1 ? 9 : 8) : 11;
    }
    const distance = distances[0] as number;
    if (distance > at) throw new RangeError("a match starts before the data");
    for (const end = Math.min(length, at + count); at < end; at++) output[at] = output[at - distance] as number;
  }
  return output;
}

function putFirst(distances: number[], dropped: number, distance: number): void {
  for (let each = dropped; each > 0; each--) distances[each] = distances[each - 1] as number;
  distances[0] = distance;
}
