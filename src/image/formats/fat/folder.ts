import { ENTRY_BYTES } from "./layout.ts";

export const ATTRIBUTE = { readOnly: 0x1, hidden: 0x2, system: 0x4, label: 0x8, folder: 0x10 } as const;
const LONG_NAME = 0x0f;
const DELETED = 0xe5;
const LOWER_CASE = { base: 0x8, ending: 0x10 } as const;
/** The upper half of code page 850, in which mtools reads and writes short names. */
const HIGH_CHARACTERS =
  "ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜø£Ø×ƒáíóúñÑªº¿®¬½¼¡«»░▒▓│┤ÁÂÀ©╣║╗╝¢¥┐" +
  "└┴┬├─┼ãÃ╚╔╩╦╠═╬¤ðÐÊËÈıÍÎÏ┘┌█▄¦Ì▀ÓßÔÒõÕµþÞÚÛÙýÝ¯´\xad±‗¾¶§÷¸°¨·¹³²■\xa0";

export interface FolderEntry {
  name: string;
  attributes: number;
  cluster: number;
  size: number;
}

/** The entries of a folder, with the volume's label among those of the root. */
export function parseFolder(bytes: Buffer, hasWideClusters: boolean): FolderEntry[] {
  const entries: FolderEntry[] = [];
  let pieces: Buffer[] = [];
  for (let at = 0; at + ENTRY_BYTES <= bytes.length && bytes[at] !== 0; at += ENTRY_BYTES) {
    const slot = bytes.subarray(at, at + ENTRY_BYTES);
    const attributes = slot.readUInt8(11);
    if (slot[0] !== DELETED && (attributes & 0x3f) === LONG_NAME) {
      // The pieces of a long name come last first, and that one is marked.
      pieces = slot.readUInt8(0) & 0x40 ? [slot] : [slot, ...pieces];
      continue;
    }
    const name = longName(pieces, slot) ?? shortName(slot, attributes);
    const cluster = slot.readUInt16LE(26) + (hasWideClusters ? slot.readUInt16LE(20) * 0x10000 : 0);
    if (slot[0] !== DELETED && name !== "." && name !== "..")
      entries.push({ name, attributes, cluster, size: slot.readUInt32LE(28) });
    pieces = [];
  }
  return entries;
}

/** A system that knows no long names may have left those of another file, which the checksum tells. */
function longName(pieces: readonly Buffer[], slot: Buffer): string | undefined {
  const checksum = slot.subarray(0, 11).reduce((sum, byte) => (((sum & 1) << 7) + (sum >> 1) + byte) & 0xff, 0);
  if (!pieces.every((piece, index) => (piece.readUInt8(0) & 0x3f) === index + 1 && piece[13] === checksum))
    return undefined;
  const parts = pieces.flatMap((piece) => [piece.subarray(1, 11), piece.subarray(14, 26), piece.subarray(28, 32)]);
  return Buffer.concat(parts).toString("utf16le").split("\0")[0] || undefined;
}

/** CONFIG.TXT is listed as config.txt: boot loaders ignore the case, and the patterns that find their files don't. */
function shortName(slot: Buffer, attributes: number): string {
  const characters = Array.from(slot.subarray(0, 11), (stored, index) => {
    const byte = index === 0 && stored === 0x05 ? DELETED : stored;
    return byte < 0x80 ? String.fromCharCode(byte) : HIGH_CHARACTERS.charAt(byte - 0x80);
  }).join("");
  if (attributes & ATTRIBUTE.label) return characters.trimEnd();
  const flags = slot.readUInt8(12) & (LOWER_CASE.base | LOWER_CASE.ending);
  const isLowered = flags === 0 && !(attributes & ATTRIBUTE.folder);
  const cased = (part: string, flag: number): string =>
    (isLowered || flags & flag ? part.toLowerCase() : part).trimEnd();
  const ending = cased(characters.slice(8), LOWER_CASE.ending);
  return cased(characters.slice(0, 8), LOWER_CASE.base) + (ending && `.${ending}`);
}
