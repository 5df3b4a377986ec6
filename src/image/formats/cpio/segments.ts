import { LIMITS } from "../../../support/limits.ts";
import { type Bytes, bufferBytes, unsupported } from "../../bytes/bytes.ts";
import type { Workspace } from "../../bytes/workspace.ts";
import {
  type Archive,
  afterZeros,
  aligned,
  damaged,
  type Member,
  readArchive,
  startsArchive,
  writeArchive,
} from "./newc.ts";
import { type Packing, packingOf, packStream, unpackFirst } from "./packing.ts";

/** An initramfs is a row of these: each a plain archive, or a compressed stream of one or more. */
export interface Segment {
  /** With the zeros that follow it. */
  stored: Buffer;
  packing?: Packing;
  archives: Member[][];
  lacksTrailer?: boolean;
}

const BOOTCONFIG_MAGIC = "#BOOTCONFIG\n";
/** Each compressed one costs a process. Real ones have two or three. */
const MOST_SEGMENTS = 256;

export async function readSegments(whole: Buffer, source: string, workspace: Workspace): Promise<Segment[]> {
  const bytes = whole.subarray(0, bootconfigStart(whole));
  const segments: Segment[] = [];
  let room: number = LIMITS.initramfsBytes;
  for (let at = 0; at < bytes.length; ) {
    if (segments.length === MOST_SEGMENTS) throw damaged(source, `it has more than ${MOST_SEGMENTS} parts`);
    const rest = bytes.subarray(at);
    const packing = packingOf(rest);
    let part: { archives: Archive[]; end: number };
    if (packing) {
      const { data: unpacked, length: end } = await unpackFirst(packing, rest, room, source, workspace);
      if (at === 0 && !startsArchive(unpacked.read(afterZeros(unpacked, 0), 8))) {
        throw unsupported(`${source} is compressed with ${packing.name}, and is no initramfs`, "decompress it first");
      }
      room -= unpacked.size;
      part = { archives: readArchives(unpacked), end };
    } else if (startsArchive(rest)) {
      const archive = readArchive(bufferBytes(source, rest), 0);
      part = { archives: [archive], end: archive.end };
    } else
      throw damaged(source, `what starts at byte ${at} is no cpio archive, and in no compression that Linux reads`);
    const stored = rest.subarray(0, afterZeros(bufferBytes(source, rest), part.end));
    const lacksTrailer = part.archives.some(({ hasTrailer }) => !hasTrailer);
    segments.push({ stored, packing, archives: part.archives.map(({ members }) => members), lacksTrailer });
    at += stored.length;
  }
  if (bytes.length < whole.length) segments.push({ stored: whole.subarray(bytes.length), archives: [] });
  return segments;
}

function readArchives(bytes: Bytes): Archive[] {
  const archives: Archive[] = [];
  for (let at = afterZeros(bytes, 0); at < bytes.size; ) {
    const archive = readArchive(bytes, at);
    archives.push(archive);
    at = afterZeros(bytes, archive.end);
  }
  return archives;
}

/** The kernel's boot configuration may come last: its text, its size, a sum and a magic. */
function bootconfigStart(bytes: Buffer): number {
  const magicAt = bytes.length - BOOTCONFIG_MAGIC.length;
  if (magicAt < 8 || bytes.toString("latin1", magicAt) !== BOOTCONFIG_MAGIC) return bytes.length;
  const start = magicAt - 8 - bytes.readUInt32LE(magicAt - 8);
  return start < 0 ? bytes.length : start;
}

/** A segment with other archives, compressed as it was. */
export async function repacked({ packing }: Segment, archives: Member[][]): Promise<Buffer> {
  const plain = Buffer.concat(archives.map(writeArchive));
  return packing ? packStream(packing, plain) : plain;
}

/** The kernel finds a plain archive only at a multiple of four, and the end of an lz4 stream only at four zeros. */
export function joinSegments(parts: readonly { bytes: Buffer; isNew: boolean }[]): Buffer {
  const pieces: Buffer[] = [];
  let size = 0;
  parts.forEach(({ bytes, isNew }, index) => {
    const isLast = index === parts.length - 1;
    const gap = isNew && packingOf(bytes)?.name === "lz4" ? 4 : 0;
    const padding = isLast ? 0 : aligned(size + bytes.length) - size - bytes.length + gap;
    pieces.push(bytes, Buffer.alloc(padding));
    size += bytes.length + padding;
  });
  return Buffer.concat(pieces);
}
