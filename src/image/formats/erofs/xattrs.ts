import type { Bytes } from "../../bytes/bytes.ts";
import { alignUp } from "../../bytes/ranges.ts";
import { type Inode, XATTR_HEADER } from "./inode.ts";
import type { Inodes } from "./inodes.ts";
import { bytesAt, damaged } from "./superblock.ts";

/** A name's usual start, by the number that is stored in its place. */
const NAMESPACES = [
  "",
  "user.",
  "system.posix_acl_access",
  "system.posix_acl_default",
  "trusted.",
  "lustre.",
  "security.",
];
const OWN_PREFIX = 0x80;
const MOST_SHARED = 255;

export interface Xattr {
  namespace: number;
  /** The rest of its name. */
  suffix: Buffer;
  value: Buffer;
}

export const nameOf = ({ namespace, suffix }: Xattr): string => `${NAMESPACES[namespace]}${suffix.toString("latin1")}`;

/** Gives the reader of an inode's xattrs: those that it shares with others, then its own. */
export function xattrReader(inodes: Inodes): (inode: Inode) => Xattr[] {
  const { volume, superblock } = inodes;
  const prefixes = readPrefixes(superblock.packed === undefined ? volume : inodes.packed(), superblock.prefixes);
  const entryAt = (at: number): [Xattr, number] => {
    const head = bytesAt(volume, at, 4);
    const [nameBytes, namespace] = [head.readUInt8(0), head.readUInt8(1)];
    const rest = bytesAt(volume, at + 4, nameBytes + head.readUInt16LE(2));
    const prefix = namespace & OWN_PREFIX ? prefixes[namespace - OWN_PREFIX] : Buffer.of(namespace);
    if (!prefix?.length || prefix.length - 1 + nameBytes > 255) throw damaged(volume, "an xattr's name is not valid");
    const suffix = Buffer.concat([prefix.subarray(1), rest.subarray(0, nameBytes)]);
    return [
      { namespace: prefix.readUInt8(0), suffix, value: rest.subarray(nameBytes) },
      alignUp(at + 4 + rest.length, 4),
    ];
  };
  return ({ number, xattrsAt, bodyAt }) => {
    if (xattrsAt === bodyAt) return [];
    const ids = bytesAt(volume, xattrsAt + XATTR_HEADER, 4 * bytesAt(volume, xattrsAt + 4, 1).readUInt8());
    const xattrs = Array.from(
      { length: ids.length / 4 },
      (_, each) => entryAt(superblock.xattrsAt + 4 * ids.readUInt32LE(4 * each))[0],
    );
    let at = xattrsAt + XATTR_HEADER + ids.length;
    while (at < bodyAt) {
      const [xattr, end] = entryAt(at);
      xattrs.push(xattr);
      at = end;
    }
    if (at > bodyAt) throw damaged(volume, `the xattrs of inode ${number} are not valid`);
    return xattrs;
  };
}

/** Those of `--xattr-prefix`. Each is a namespace's number and some more of a name. */
function readPrefixes(holder: Bytes, { count, start }: { count: number; start: number }): Buffer[] {
  let at = start;
  return Array.from({ length: count }, () => {
    const prefix = bytesAt(holder, at + 2, bytesAt(holder, at, 2).readUInt16LE());
    at = alignUp(at + 2 + prefix.length, 4);
    return prefix;
  });
}

/** The shared xattrs of a new filesystem. Every xattr goes here, once, so that inodes stay small. */
export class XattrTable {
  readonly entries: Buffer[] = [];
  private readonly ids = new Map<string, number>();
  private size = 0;

  /** What follows the header of an inode that has these. */
  add(xattrs: readonly Xattr[]): Buffer {
    if (xattrs.length === 0) return Buffer.alloc(0);
    const entries = xattrs.map(encode);
    const shared = entries.splice(0, MOST_SHARED);
    const head = Buffer.alloc(XATTR_HEADER + 4 * shared.length);
    head.writeUInt8(shared.length, 4);
    for (const [each, entry] of shared.entries()) head.writeUInt32LE(this.idOf(entry), XATTR_HEADER + 4 * each);
    return Buffer.concat([head, ...entries]);
  }

  private idOf(entry: Buffer): number {
    const key = entry.toString("latin1");
    if (!this.ids.has(key)) {
      this.ids.set(key, this.size / 4);
      this.entries.push(entry);
      this.size += entry.length;
    }
    return this.ids.get(key) as number;
  }
}

function encode({ namespace, suffix, value }: Xattr): Buffer {
  const head = Buffer.of(suffix.length, namespace, value.length & 0xff, value.length >> 8);
  return Buffer.concat([head, suffix, value], alignUp(4 + suffix.length + value.length, 4));
}
