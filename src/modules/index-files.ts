import type { Image } from "../image/image.ts";
import { parseModulesDep } from "./depmod.ts";
import type { Kernel } from "./kernels.ts";

export const NEWLINE = 0x0a;

/** The index files that a kernel came with, and what they show by themselves. */
export class IndexFiles {
  readonly dep: Map<string, string>;
  /** How many bytes more each text index has than its binary twin accounts for; NaN where either is missing. */
  readonly surpluses: number[];
  private readonly contents = new Map<string, Buffer | undefined>();

  constructor(
    private readonly image: Image,
    private readonly kernel: Kernel,
  ) {
    this.dep = parseModulesDep(this.get("modules.dep"));
    this.surpluses = ["modules.dep", "modules.alias", "modules.symbols"].map((index) => this.surplus(index));
  }

  get(name: string): Buffer | undefined {
    if (!this.contents.has(name)) this.contents.set(name, this.image.read(`${this.kernel.folder}/${name}`));
    return this.contents.get(name);
  }

  private surplus(index: string): number {
    const [text, binary] = [this.get(index), this.get(`${index}.bin`)];
    const length = binary && indexLength(binary);
    if (!text || !length) return Number.NaN;
    const { entries, keyBytes, valueBytes } = length;
    if (index === "modules.dep") return text.length - valueBytes - entries;
    const comment = text[0] === 0x23 ? text.indexOf(NEWLINE) + 1 : 0;
    return text.length - comment - keyBytes - valueBytes - entries * "alias  \n".length;
  }
}

const MAGIC = 0xb007f457;
const HAS_PREFIX = 0x80;
const HAS_VALUES = 0x40;
const HAS_CHILDREN = 0x20;

interface IndexLength {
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
