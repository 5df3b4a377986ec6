import { alignUp } from "../../image/bytes/ranges.ts";
import type { Image } from "../../image/image.ts";
import { LIMITS } from "../../support/limits.ts";
import { unusable } from "../core/records.ts";
import type { Store } from "./store.ts";

const PAGE = 4096;
/** The size of a slot too. */
const BLOCK = 16;
const FIRST_SLOT = 32;
const BLOB_HEAD = 16;
const BLOB_TAIL = 12;

/** Where one package lies. A slot is a mark, the package's number, and its first block and count of blocks. */
interface Slot {
  at: number;
  id: number;
  /** A mark, the number, a generation and the header's length; the header and zeros; a sum, that length and a mark. */
  blob: Buffer;
}

/** SUSE's Packages.db: pages of slots, then the blobs. Index.db knows packages by their numbers, and so stays true. */
export const ndb: Store = {
  file: "Packages.db",

  read: (image, path) => new Map(parse(image, path).slots.map(({ id, blob }) => [id, headerIn(blob)])),

  write(image, path, headers) {
    const { pages, slots } = parse(image, path);
    const start = Buffer.from(pages);
    let length = start.length;
    const blobs = slots.map(({ at, id, blob: old }) => {
      const header = headers.get(id);
      const blob = header ? blobOf(old, header) : old;
      start.writeUInt32LE(length / BLOCK, at + 8);
      start.writeUInt32LE(blob.length / BLOCK, at + 12);
      length += blob.length;
      return blob;
    });
    image.write(path, Buffer.concat([start, ...blobs]));
  },
};

function parse(image: Image, path: string): { pages: Buffer; slots: Slot[] } {
  const bytes = image.read(path, LIMITS.moduleBytes) ?? Buffer.alloc(0);
  const damaged = (cause: string): Error => unusable(`Packages.db is damaged (${cause})`);
  if (bytes.length < PAGE || bytes.toString("latin1", 0, 4) !== "RpmP") throw damaged("it doesn't start as one");
  if (bytes.readUInt32LE(4) !== 0) throw unusable("Packages.db is of a later version than kmodtrim knows");
  const end = bytes.readUInt32LE(12) * PAGE;
  if (end === 0 || end > bytes.length) throw damaged("its slots run past its end");
  const slots: Slot[] = [];
  let used = end;
  for (let at = FIRST_SLOT; at < end; at += BLOCK) {
    if (bytes.toString("latin1", at, at + 4) !== "Slot") throw damaged(`there is no slot at byte ${at}`);
    const [id, start] = [bytes.readUInt32LE(at + 4), bytes.readUInt32LE(at + 8) * BLOCK];
    if (start === 0) continue;
    const blob = bytes.subarray(start, start + bytes.readUInt32LE(at + 12) * BLOCK);
    used += blob.length;
    if (used > bytes.length || !isWhole(blob, id)) throw damaged(`package ${id} doesn't match its sum`);
    slots.push({ at, id, blob });
  }
  return { pages: bytes.subarray(0, end), slots };
}

const headerIn = (blob: Buffer): Buffer => blob.subarray(BLOB_HEAD, BLOB_HEAD + blob.readUInt32LE(12));

function isWhole(blob: Buffer, id: number): boolean {
  if (blob.length < BLOB_HEAD + BLOB_TAIL || blob.toString("latin1", 0, 4) !== "BlbS") return false;
  return blob.readUInt32LE(4) === id && blob.readUInt32LE(blob.length - BLOB_TAIL) === sumOf(blob);
}

function blobOf(old: Buffer, header: Buffer): Buffer {
  const blob = Buffer.concat(
    [old.subarray(0, BLOB_HEAD), header],
    alignUp(BLOB_HEAD + header.length + BLOB_TAIL, BLOCK),
  );
  const tail = blob.length - BLOB_TAIL;
  blob.writeUInt32LE(header.length, 12);
  blob.writeUInt32LE(sumOf(blob), tail);
  blob.writeUInt32LE(header.length, tail + 4);
  blob.write("BlbE", tail + 8);
  return blob;
}

/** The Adler-32 of all before the tail. Node.js offers that sum only as the end of a zlib stream. */
function sumOf(blob: Buffer): number {
  const stream = process.getBuiltinModule("node:zlib").deflateSync(blob.subarray(0, -BLOB_TAIL), { level: 0 });
  return stream.readUInt32BE(stream.length - 4);
}
