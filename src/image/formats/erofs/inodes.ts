import { remembered } from "../../../support/remembered.ts";
import { Bytes } from "../../bytes/bytes.ts";
import { type Extent, readExtents } from "./extents.ts";
import { type Inode, readInode, type Source } from "./inode.ts";
import { bytesAt, damaged, isPadded, readSuperblock, type Superblock } from "./superblock.ts";
import { unpack } from "./unpack.ts";

/** Small files share the extents of the packed inode, and a large one is read in parts. */
const REMEMBERED_EXTENTS = 16;

/** The inodes of an erofs, and what they hold. Only the extents that are asked for are unpacked. */
export class Inodes implements Source {
  readonly superblock: Superblock;
  private readonly unpacked = new Map<Extent, Buffer>();
  private packedContent?: Bytes;

  constructor(readonly volume: Bytes) {
    this.superblock = readSuperblock(volume);
  }

  get(number: number): Inode {
    return readInode(this, number);
  }

  content(inode: Inode): Bytes {
    const extents = readExtents(this, inode);
    if (inode.number === this.superblock.packed && extents.at(-1)?.form === "fragment")
      throw damaged(this.volume, "the inode of its fragments is a fragment");
    return new Bytes(this.volume.name, inode.size, (offset, length) => {
      const parts: Buffer[] = [];
      for (let [at, each] = [offset, indexAt(extents, offset)]; at < offset + length; each++) {
        const extent = extents[each] as Extent;
        const end = Math.min(offset + length, extent.start + extent.length);
        parts.push(this.part(extent, at - extent.start, end - at));
        at = end;
      }
      return Buffer.concat(parts);
    });
  }

  /** What the fragments of all files lie in. */
  packed(): Bytes {
    const { packed } = this.superblock;
    if (packed === undefined) throw damaged(this.volume, "a file has a fragment, and no inode holds those");
    this.packedContent ??= this.content(this.get(packed));
    return this.packedContent;
  }

  private part(extent: Extent, offset: number, length: number): Buffer {
    const { form, stored } = extent;
    if (form === "hole") return Buffer.alloc(length);
    if (form === "plain") return bytesAt(this.volume, stored[0] + offset, length);
    if (form === "fragment") return bytesAt(this.packed(), stored[0] + offset, length);
    const whole = remembered(this.unpacked, extent, () => {
      const input = bytesAt(this.volume, stored[0], stored[1] - stored[0]);
      if (form === "rotated") {
        const cut = input.length - this.superblock.blockSize + (extent.start % this.superblock.blockSize);
        return Buffer.concat([input.subarray(cut), input.subarray(0, cut)]);
      }
      const output = unpack(
        form,
        input.subarray(isPadded(this.superblock, form) ? input.findIndex(Boolean) : 0),
        extent.length,
      );
      if (output) return output;
      throw damaged(this.volume, `the ${form} data at byte ${stored[0]} is not valid`);
    });
    const [oldest] = this.unpacked.keys();
    if (oldest && this.unpacked.size > REMEMBERED_EXTENTS) this.unpacked.delete(oldest);
    return whole.subarray(offset, offset + length);
  }
}

/** The last of some sorted stretches that starts at or before `offset`. */
export function indexAt(stretches: readonly { start: number }[], offset: number): number {
  let [low, high] = [0, stretches.length - 1];
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if ((stretches[middle]?.start ?? 0) <= offset) low = middle;
    else high = middle - 1;
  }
  return low;
}
