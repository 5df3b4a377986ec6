import { Refusal } from "../../support/errors.ts";
import { LIMITS } from "../../support/limits.ts";

const MAGIC = 0xb007f457;
const MAJOR_VERSION = 2;
const HAS_PREFIX = 0x80000000;
const HAS_VALUES = 0x40000000;
const HAS_CHILDREN = 0x20000000;
const OFFSET = 0x0fffffff;

/** The keys and values of one of kmod's `.bin` indexes, which is a trie. modprobe reads these, not the text files. A refusal says only what is wrong with it. */
export function parseBinaryIndex(bytes: Buffer): [key: string, value: string][] {
  const damaged = (cause: string): Refusal => new Refusal("damaged-record", cause);
  // In a sound trie no byte is read twice, which also ends a loop.
  let budget = bytes.length;
  let at = 0;
  const take = (size: number): number => {
    if (size <= 0 || at + size > bytes.length) throw damaged("it is truncated");
    budget -= size;
    if (budget < 0) throw damaged("its nodes overlap");
    at += size;
    return at - size;
  };
  const number = (): number => bytes.readUInt32BE(take(4));
  const string = (): string => bytes.toString("latin1", take(bytes.indexOf(0, at) + 1 - at), at - 1);

  if (number() !== MAGIC || number() >>> 16 !== MAJOR_VERSION) throw damaged("it is no index of kmod's");
  const pairs: [string, string][] = [];
  const pending: [node: number, key: string][] = [[number(), ""]];
  for (let next = pending.pop(); next; next = pending.pop()) {
    const [node, head] = next;
    at = node & OFFSET;
    const key = node & HAS_PREFIX ? head + string() : head;
    if (key.length > LIMITS.pathBytes) throw damaged(`a key is longer than ${LIMITS.pathBytes} bytes`);
    if (node & HAS_CHILDREN) {
      const [first = 0, last = 0] = bytes.subarray(take(2), at);
      for (let char = first; char <= last; char++) {
        const child = number();
        if (child !== 0) pending.push([child, key + String.fromCharCode(char)]);
      }
    }
    for (let count = node & HAS_VALUES ? number() : 0; count > 0; count--) {
      if (pairs.length >= LIMITS.entries) throw damaged(`it has more than ${LIMITS.entries} entries`);
      const _priority = number();
      pairs.push([key, string()]);
    }
  }
  return pairs;
}
