import { encodeName } from "../../../support/file-names.ts";
import { ENTRY_BYTES } from "./tree.ts";

/** The type that a folder's entry gives, by the top four bits of the mode. */
const TYPES: Record<number, number> = { 8: 1, 4: 2, 2: 3, 6: 4, 1: 5, 12: 6, 10: 7 };

interface Named {
  mode: number;
  number: number;
}

/** A folder's blocks. The kernel searches them by halves, so the names are sorted as bytes, the dots among them. */
export function encodeFolder(names: Iterable<[string, Named]>, blockSize: number): Buffer {
  const sorted = Array.from(names, ([name, inode]) => ({ name: encodeName(name), inode })).sort((a, b) =>
    a.name.compare(b.name),
  );
  const blocks: { entries: typeof sorted; bytes: number }[] = [];
  for (const entry of sorted) {
    const bytes = ENTRY_BYTES + entry.name.length;
    const last = blocks.at(-1);
    if (!last || last.bytes + bytes > blockSize) blocks.push({ entries: [entry], bytes });
    else {
      last.entries.push(entry);
      last.bytes += bytes;
    }
  }
  const folder = Buffer.alloc((blocks.length - 1) * blockSize + (blocks.at(-1)?.bytes ?? 0));
  for (const [index, { entries }] of blocks.entries()) {
    const block = folder.subarray(index * blockSize);
    let nameAt = ENTRY_BYTES * entries.length;
    for (const [each, { name, inode }] of entries.entries()) {
      block.writeUIntLE(inode.number, ENTRY_BYTES * each, 6);
      block.writeUInt16LE(nameAt, ENTRY_BYTES * each + 8);
      block.writeUInt8(TYPES[inode.mode >> 12] ?? 0, ENTRY_BYTES * each + 10);
      nameAt += name.copy(block, nameAt);
    }
  }
  return folder;
}
