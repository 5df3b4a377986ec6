const MAGIC = 0xb007f457;
const HAS_PREFIX = 0x80;
const HAS_VALUES = 0x40;
const HAS_CHILDREN = 0x20;

export interface IndexLength {
  entries: number;
  keyBytes: number;
  valueBytes: number;
}

/**
 * How much one of kmod's `.bin` indexes holds, or undefined if it is none. Every run asks this, so it makes no
 * strings: that takes a tenth of the time that reading the entries would.
 */
export function indexLength(bytes: Buffer): IndexLength | undefined {
  const end = bytes.length;
  if (end < 12 || bytes.readUInt32BE(0) !== MAGIC) return undefined;
  const view = new DataView(bytes.buffer, bytes.byteOffset, end);
  let [entries, keyBytes, valueBytes] = [0, 0, 0];
  // Pairs of a node and the length of the key that leads to it.
  const pending = [view.getInt32(8), 0];
  // In a sound trie no byte is read twice, which also ends a loop.
  for (let budget = end; pending.length > 0; ) {
    let length = pending.pop() as number;
    const node = pending.pop() as number;
    const flags = node >>> 24;
    const start = node & 0x0fffffff;
    let at = start;
    if (flags & HAS_PREFIX) {
      while (bytes[at++]);
      length += at - start - 1;
    }
    if (flags & HAS_CHILDREN) {
      const last = at + 2 + 4 * ((bytes[at + 1] as number) - (bytes[at] as number));
      if (!(last + 4 <= end)) return undefined;
      for (at += 2; at <= last; at += 4) {
        const child = view.getInt32(at);
        if (child !== 0) pending.push(child, length + 1);
      }
    }
    if (flags & HAS_VALUES) {
      if (at + 4 > end) return undefined;
      let count = view.getUint32(at);
      for (at += 4; count > 0 && at <= end; count--) {
        // A priority comes before each value.
        at += 4;
        const value = at;
        while (bytes[at++]);
        entries++;
        keyBytes += length;
        valueBytes += at - value - 1;
      }
    }
    budget -= at - start;
    if (at > end || budget < 0) return undefined;
  }
  return { entries, keyBytes, valueBytes };
}
