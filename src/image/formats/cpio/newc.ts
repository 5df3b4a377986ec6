import type { Refusal } from "../../../support/errors.ts";
import { decodeName, encodeName } from "../../../support/file-names.ts";
import { LIMITS } from "../../../support/limits.ts";
import { type Bytes, notWhole } from "../../bytes/bytes.ts";
import { alignUp } from "../../bytes/ranges.ts";
import { entryType } from "../../tree/storage.ts";

/** The header's numbers, in their order after the magic, each as eight hexadecimal digits. */
const FIELDS = [
  ...["inode", "mode", "uid", "gid", "links", "mtime", "size"],
  ...["deviceMajor", "deviceMinor", "nodeMajor", "nodeMinor", "nameSize", "checksum"],
] as const;
const MAGIC = "070701";
const CHECKED_MAGIC = "070702";
const HEADER_BYTES = 110;
const HEADER = /^07070[12][0-9a-fA-F]{104}$/;
const TRAILER = "TRAILER!!!";

export type Header = Record<(typeof FIELDS)[number], number>;

export interface Member {
  name: string;
  header: Header;
  data: Buffer;
  /** Whether it is of the variant that has a sum of the data. */
  isChecked?: boolean;
}

export interface Archive {
  members: Member[];
  end: number;
  hasTrailer: boolean;
}

export function startsArchive(bytes: Buffer): boolean {
  return [MAGIC, CHECKED_MAGIC].includes(bytes.toString("latin1", 0, MAGIC.length));
}

export function damaged(source: string, cause: string): Refusal {
  return notWhole(`${source} is damaged or truncated: ${cause}`);
}

export function aligned(offset: number): number {
  return alignUp(offset, 4);
}

/** The members of the archive that starts at `start`, and where it ends. Only the last may lack its trailer. */
export function readArchive(bytes: Bytes, start: number): Archive {
  const source = bytes.name;
  const members: Member[] = [];
  for (let at = start; ; ) {
    const text = bytes.read(at, HEADER_BYTES).toString("latin1");
    if (!HEADER.test(text)) {
      const isLast = members.length > 0 && afterZeros(bytes, at) === bytes.size;
      if (isLast) return { members, end: Math.min(at, bytes.size), hasTrailer: false };
      throw damaged(source, `there is no cpio header at byte ${at} of an archive`);
    }
    const digits = (index: number): string => text.slice(6 + 8 * index, 14 + 8 * index);
    const header = Object.fromEntries(
      FIELDS.map((field, index) => [field, Number.parseInt(digits(index), 16)]),
    ) as Header;
    const nameEnd = at + HEADER_BYTES + header.nameSize;
    const dataAt = start + aligned(nameEnd - start);
    const stored = bytes.read(at + HEADER_BYTES, Math.min(header.nameSize, LIMITS.pathBytes));
    if (stored[header.nameSize - 1] !== 0) {
      throw damaged(source, `the name at byte ${at} of an archive is not valid`);
    }
    // A name may be padded with NULs, to align the data further.
    const name = decodeName(stored.subarray(0, stored.indexOf(0)));
    at = start + aligned(dataAt + header.size - start);
    if (name === TRAILER) return { members, end: Math.min(at, bytes.size), hasTrailer: true };
    if (dataAt + header.size > bytes.size) throw damaged(source, `an archive stops inside ${name}`);
    if (members.length >= LIMITS.entries) throw damaged(source, `it has more than ${LIMITS.entries} entries`);
    members.push({
      name,
      header,
      // Most of an initramfs is modules that go, and those are never read.
      get data() {
        return bytes.read(dataAt, header.size);
      },
      isChecked: text.startsWith(CHECKED_MAGIC),
    });
  }
}

/** A member with one name, owned by root unless `header` says otherwise. */
export function newMember(name: string, header: Partial<Header>, data: Buffer = Buffer.alloc(0)): Member {
  const zeros = Object.fromEntries(FIELDS.map((field) => [field, 0])) as Header;
  return { name, header: { ...zeros, links: 1, ...header }, data };
}

/** A whole archive. The sizes and sums in its headers are worked out here. */
export function writeArchive(members: readonly Member[]): Buffer {
  // The kernel takes a mix of the two variants, but cpio does not.
  const isChecked = members.some((member) => member.isChecked);
  const pieces = [...members, newMember(TRAILER, {})].flatMap(({ name, header, data }) => {
    const nameBytes = encodeName(`${name}\0`);
    const checksum =
      isChecked && entryType(header.mode) === "file"
        ? data.reduce((sum, byte) => sum + byte, 0) >>> 0
        : header.checksum;
    const values = { ...header, size: data.length, nameSize: nameBytes.length, checksum };
    const digits = FIELDS.map((field) => (values[field] >>> 0).toString(16).toUpperCase().padStart(8, "0"));
    const head = Buffer.from((isChecked ? CHECKED_MAGIC : MAGIC) + digits.join(""));
    const named = Buffer.concat([head, nameBytes], aligned(HEADER_BYTES + nameBytes.length));
    return [named, data, Buffer.alloc(aligned(data.length) - data.length)];
  });
  return Buffer.concat(pieces);
}

/** The regular files of one archive that are hard links to each other, each with its whole group. */
export function hardLinks(members: readonly Member[]): Map<Member, Member[]> {
  const groups = new Map<string, Member[]>();
  const found = new Map<Member, Member[]>();
  for (const member of members) {
    const { mode, links, inode, deviceMajor, deviceMinor } = member.header;
    if (entryType(mode) !== "file" || links < 2) continue;
    const key = `${deviceMajor}:${deviceMinor}:${inode}`;
    const group = groups.get(key) ?? [];
    group.push(member);
    groups.set(key, group);
    found.set(member, group);
  }
  return found;
}

/** Any one name of a hard-linked file may carry its data. */
export function dataHolder(group: readonly Member[]): Member {
  return group.findLast(({ header }) => header.size > 0) ?? (group[0] as Member);
}

export function afterZeros(bytes: Bytes, start: number): number {
  for (let at = start; at < bytes.size; at += 4096) {
    const found = bytes.read(at, 4096).findIndex((byte) => byte !== 0);
    if (found >= 0) return at + found;
  }
  return bytes.size;
}
