import { LIMITS } from "../../../support/limits.ts";
import type { Bytes } from "../../bytes/bytes.ts";
import { BLOCK, padded, readNumber } from "./header.ts";
import { damaged, type Member, readMember } from "./members.ts";

/** The content of a sparse member with its holes filled in, from any of GNU tar's four layouts. */
export function readSparse(input: Bytes, member: Member, size: number): Buffer {
  const { map, dataAt } = member.flag === "S" ? oldGnuMap(input, member) : paxMap(input, member);
  const content = Buffer.alloc(size);
  for (let index = 0, at = dataAt; index + 1 < map.length; index += 2) {
    const [offset, length] = map.slice(index, index + 2) as [number, number];
    const isValid = Number.isInteger(offset + length) && offset >= 0 && length >= 0;
    if (!isValid || offset + length > size || at + length > member.end) {
      throw damaged(input, member.start, `the sparse map of ${member.name} is not valid`);
    }
    input.read(at, length).copy(content, offset);
    at += length;
  }
  return content;
}

interface SparseMap {
  /** Offsets and lengths in turn. */
  map: number[];
  dataAt: number;
}

function oldGnuMap(input: Bytes, { headerAt, dataAt }: Member): SparseMap {
  const map: number[] = [];
  for (let at = headerAt; at < dataAt; at += BLOCK) {
    const block = input.read(at, BLOCK);
    const [first, end] = at === headerAt ? [386, 482] : [0, 504];
    for (let field = first; field < end && block[field] !== 0; field += 12) map.push(readNumber(block, [field, 12]));
  }
  return { map, dataAt };
}

function paxMap(input: Bytes, member: Member): SparseMap {
  const records = readMember(input, member.start)?.extensions.pax ?? [];
  if (!records.some(([key]) => key === "GNU.sparse.major")) {
    const listed = records.filter(([key]) => /^GNU\.sparse\.(map|offset|numbytes)$/.test(key));
    return { map: listed.flatMap(([, value]) => value.toString().split(",").map(Number)), dataAt: member.dataAt };
  }
  // Layout 1.0 puts the map before the data: a count, then a number a line.
  const text = input.read(member.dataAt, Math.min(member.storedSize, LIMITS.archiveHeaderBytes)).toString("latin1");
  const lines = text.split("\n", 1 + 2 * (Number.parseInt(text, 10) || 0));
  return { map: lines.slice(1).map(Number), dataAt: member.dataAt + padded(lines.join("\n").length + 1) };
}
