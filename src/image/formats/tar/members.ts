import type { Refusal } from "../../../support/errors.ts";
import { decodeName } from "../../../support/file-names.ts";
import { LIMITS, MIB, tooLarge } from "../../../support/limits.ts";
import { Bytes, notWhole, unsupported } from "../../bytes/bytes.ts";
import { isZero } from "../../bytes/ranges.ts";
import { tooManyEntries } from "../../tree/listing.ts";
import {
  BLOCK,
  FIELD,
  isGnu,
  isHeader,
  padded,
  parsePax,
  readBytes,
  readName,
  readNumber,
  TYPE_OFFSET,
  untilNul,
} from "./header.ts";

/** One member of an archive: its extended headers from `start`, its own header, then its data up to `end`. */
export interface Member {
  start: number;
  headerAt: number;
  dataAt: number;
  end: number;
  /** The type flag, such as "0" for a file. */
  flag: string;
  name: string;
  linkName: string;
  /** The bytes in the archive. A sparse file has more when unpacked. */
  storedSize: number;
  sparseSize: number | undefined;
  mode: number;
  uid: number;
  gid: number;
}

export interface Extensions {
  pax: [key: string, value: Buffer][];
  longName?: Buffer;
  longLink?: Buffer;
}

const READ_AHEAD = 4096;

export function damaged(input: Bytes, at: number, cause: string): Refusal {
  return notWhole(`${input.name} is damaged or truncated at byte ${at}: ${cause}`);
}

/** Reads the headers and steps over the data, so the time doesn't grow with the bytes. */
export function* readMembers(whole: Bytes, onMissingEnd: () => void): Generator<Member> {
  const input = withReadAhead(whole);
  for (let at = 0, count = 0, nameBytes = 0; ; count++) {
    if (count > LIMITS.entries) throw tooManyEntries(input.name);
    if (input.size - at < BLOCK && isZero(input.read(at, BLOCK))) return onMissingEnd();
    const member = readMember(input, at)?.member;
    if (!member) {
      checkEnd(input, at);
      return;
    }
    // The names stay in memory, and long ones compress to nearly nothing.
    nameBytes += member.name.length + member.linkName.length;
    if (nameBytes > LIMITS.databaseBytes) throw tooLarge(`the list of names in ${input.name}`, LIMITS.databaseBytes);
    yield member;
    at = member.end;
  }
}

/** Many members are small, so one read takes in the headers of several. The next read overwrites what it gave. */
function withReadAhead(input: Bytes): Bytes {
  const window = Buffer.allocUnsafe(READ_AHEAD);
  let [start, end] = [0, 0];
  return new Bytes(input.name, input.size, (offset, length) => {
    if (offset < start || offset + length > end) {
      [start, end] = [offset, offset + input.readInto(window, offset)];
    }
    return offset + length > end
      ? input.read(offset, length)
      : window.subarray(offset - start, offset - start + length);
  });
}

/** The member that starts at `start`, or undefined at the archive's end. */
export function readMember(
  input: Bytes,
  start: number,
): { member: Member; header: Buffer; extensions: Extensions } | undefined {
  const extensions: Extensions = { pax: [] };
  for (let at = start; ; ) {
    const header = input.read(at, BLOCK);
    if (header.length < BLOCK) throw damaged(input, at, "the tar stops inside a header");
    if (at === start && header[0] === 0 && isZero(header)) return undefined;
    const size = readNumber(header, FIELD.size);
    if (!isHeader(header) || !Number.isSafeInteger(size)) throw damaged(input, at, "a tar header is not valid");
    const flag = String.fromCharCode(header[TYPE_OFFSET] || 0x30);
    // A sparse member's map is read while its header is still in use.
    const own = flag === "S" ? Buffer.from(header) : header;
    if (!"xXLK".includes(flag))
      return { member: describe(input, start, at, own, flag, extensions), header: own, extensions };

    if (at + size - start > LIMITS.archiveHeaderBytes) {
      throw tooLarge(`the tar header at byte ${start} of ${input.name}`, LIMITS.archiveHeaderBytes);
    }
    const data = Buffer.from(input.read(at + BLOCK, size));
    if (flag === "L") extensions.longName = untilNul(data);
    else if (flag === "K") extensions.longLink = untilNul(data);
    else {
      const records = parsePax(data);
      if (!records) throw damaged(input, at, "a pax header is not valid");
      extensions.pax = extensions.pax.concat(records);
    }
    at += BLOCK + padded(size);
  }
}

function describe(
  input: Bytes,
  start: number,
  headerAt: number,
  header: Buffer,
  flag: string,
  extensions: Extensions,
): Member {
  const pax = extensions.pax.length > 0 ? new Map(extensions.pax.filter((record) => record[1].length > 0)) : undefined;
  const longName = pax?.get("GNU.sparse.name") ?? pax?.get("path") ?? extensions.longName;
  const name = longName ? decodeName(longName) : headerName(header);
  // As in GNU tar, a folder or a hard link has no data whatever its header says.
  const storedSize = paxNumber(pax, "size") ?? (flag === "5" || flag === "1" ? 0 : readNumber(header, FIELD.size));
  const dataAt = flag === "S" ? afterSparseMap(input, headerAt, header) : headerAt + BLOCK;
  const end = dataAt + padded(storedSize);
  if (!Number.isSafeInteger(storedSize) || storedSize < 0) throw damaged(input, start, "a size is not valid");
  if (end > input.size) throw damaged(input, input.size, `the tar stops inside ${name}`);
  if (flag === "M") throw unsupported(`${input.name} is one volume of several`, "join them into one tar");
  const isLink = flag === "1" || flag === "2";
  return {
    start,
    headerAt,
    dataAt,
    end,
    flag,
    name,
    linkName: isLink
      ? decodeName(pax?.get("linkpath") ?? extensions.longLink ?? readBytes(header, FIELD.linkpath))
      : "",
    storedSize,
    sparseSize:
      flag === "S"
        ? readNumber(header, FIELD.gnuRealSize)
        : (paxNumber(pax, "GNU.sparse.realsize") ?? paxNumber(pax, "GNU.sparse.size")),
    mode: readNumber(header, FIELD.mode) & 0o7777,
    uid: paxNumber(pax, "uid") ?? readNumber(header, FIELD.uid),
    gid: paxNumber(pax, "gid") ?? readNumber(header, FIELD.gid),
  };
}

function paxNumber(pax: ReadonlyMap<string, Buffer> | undefined, key: string): number | undefined {
  const value = pax?.get(key);
  return value && Number(value.toString());
}

function headerName(header: Buffer): string {
  const name = readName(header, FIELD.name);
  // GNU's format has other fields where ustar has the prefix.
  const hasPrefix = header[FIELD.prefix[0]] !== 0 && header[257] === 0x75 && !isGnu(header);
  return hasPrefix ? `${readName(header, FIELD.prefix)}/${name}` : name;
}

/** An old GNU sparse member continues its map in more blocks, each saying whether another follows. */
function afterSparseMap(input: Bytes, headerAt: number, header: Buffer): number {
  let at = headerAt + BLOCK;
  for (let more = header[482]; more; at += BLOCK) more = input.read(at, BLOCK)[504];
  return at;
}

function checkEnd(input: Bytes, end: number): void {
  for (let at = end; at < input.size; at += MIB) {
    if (!isZero(input.read(at, MIB))) {
      throw unsupported(
        `${input.name} has data after the tar's end mark at byte ${end}, which a rewrite would lose`,
        "if it is several tars, join them with tar --concatenate",
      );
    }
  }
}
