import {
  type EfiHeaders,
  HEADER,
  OPTIONAL,
  SECTION,
  SECTION_BYTES,
  type Section,
} from "../../../syntax/boot-loaders/efi-headers.ts";
import { type Bytes, bufferBytes } from "../../bytes/bytes.ts";
import { alignUp } from "../../bytes/ranges.ts";
import { headersOf } from "./unified.ts";

const PAGE = 4096;
const READABLE_DATA = 0x40000040;
const HOLDS = { codeBytes: 0x20, dataBytes: 0x40 } as const;

const hasOptionalFields = ({ start, sections }: EfiHeaders): boolean =>
  (sections[0]?.entry ?? 0) >= start + HEADER.optional + OPTIONAL.checksum + 4;

function optionalField(program: Bytes, { start }: EfiHeaders, name: keyof typeof OPTIONAL): number {
  return program.read(start + HEADER.optional + OPTIONAL[name], 4).readUInt32LE(0);
}

/** Why a section can't change its size, if so. What follows it will move, so that must be plain data. */
export function resizingObstacle(program: Bytes, headers: EfiHeaders, section: Section): string | undefined {
  const { sections, tables } = headers;
  const last = sections.at(-1) as Section;
  if (!hasOptionalFields(headers)) return "its optional header is too short";
  const field = (name: keyof typeof OPTIONAL): number => optionalField(program, headers, name);
  const isAlignment = (unit: number): boolean => Number.isInteger(Math.log2(unit)) && unit <= 2 ** 21;
  if (![field("fileAlignment"), field("memoryAlignment")].every(isAlignment)) return "its alignment is not valid";
  const end = section.start + section.storedBytes;
  const endInMemory = section.address + alignUp(section.loadedBytes, field("memoryAlignment"));
  const overlaps = (other: Section): boolean =>
    (other.storedBytes > 0 && other.start < end && other.start + other.storedBytes > section.start) ||
    (other.address < endInMemory && other.address + other.loadedBytes > section.address);
  if (section.start < last.entry + SECTION_BYTES || sections.some((other) => other !== section && overlaps(other)))
    return `its section ${section.name} overlaps another part`;
  const used = [field("entryPoint"), ...tables];
  const isUsed = ({ address, loadedBytes }: Section): boolean =>
    used.some((each) => each >= address && each < address + loadedBytes);
  const follows = (other: Section): boolean => other.address >= section.address || other.start >= section.start;
  return sections.some((other) => follows(other) && isUsed(other))
    ? `the stub's own sections come after ${section.name}`
    : undefined;
}

/**
 * The program with other content in a section that has no `resizingObstacle`. What follows moves, in the file and in
 * memory, by whole units of alignment, so it lies as it did.
 */
export function withContent(program: Bytes, headers: EfiHeaders, section: Section, content: Buffer): Buffer {
  const field = (name: keyof typeof OPTIONAL): number => optionalField(program, headers, name);
  const inMemory = (bytes: number): number => alignUp(bytes, field("memoryAlignment"));
  const growth = alignUp(content.length - section.storedBytes, field("fileAlignment"));
  // A kernel that runs where it lies wants a whole page, whatever the stub's alignment is.
  const shift = alignUp(inMemory(content.length) - inMemory(section.loadedBytes), inMemory(PAGE));
  const oldEnd = section.start + section.storedBytes;
  const result = Buffer.concat([
    program.read(0, section.start),
    content,
    Buffer.alloc(section.storedBytes + growth - content.length),
    program.read(oldEnd, program.size),
  ]);

  const set = (at: number, value: number): unknown => result.writeUInt32LE(Math.max(0, value) >>> 0, at);
  const add = (at: number, change: number): unknown => set(at, result.readUInt32LE(at) + change);
  const optional = headers.start + HEADER.optional;
  set(section.entry + SECTION.length, content.length);
  add(section.entry + SECTION.storedBytes, growth);
  for (const { entry, start, address } of headers.sections) {
    if (start >= oldEnd) add(entry + SECTION.start, growth);
    if (address > section.address) add(entry + SECTION.address, shift);
  }
  if (result.readUInt32LE(headers.start + HEADER.symbols) >= oldEnd) add(headers.start + HEADER.symbols, growth);
  for (const total of ["codeBytes", "dataBytes"] as const)
    if (result.readUInt32LE(section.entry + SECTION.flags) & HOLDS[total]) add(optional + OPTIONAL[total], growth);
  set(
    optional + OPTIONAL.imageBytes,
    inMemory(Math.max(field("imageBytes") + shift, section.address + content.length)),
  );
  set(optional + OPTIONAL.checksum, 0);
  set(optional + OPTIONAL.checksum, checksumOf(result));
  return result;
}

/**
 * For a throw-away copy: the program with `content` as its section of that name, after all others. Undefined if it
 * has no such section and no room for another. Its checksum and any signature no longer hold.
 */
export function withLastSection(program: Buffer, name: string, content: Buffer): Buffer | undefined {
  const bytes = bufferBytes(name, program);
  const headers = headersOf(bytes);
  if (!headers || !hasOptionalFields(headers)) return undefined;
  const table = (headers.sections[0] as Section).entry;
  const others = headers.sections.filter((each) => each.name !== name);
  const tableEnd = table + (others.length + 1) * SECTION_BYTES;
  const [start, address, storedBytes] = [
    program.length,
    optionalField(bytes, headers, "imageBytes"),
    content.length,
  ].map((size) => alignUp(size, PAGE)) as [number, number, number];
  if (tableEnd > optionalField(bytes, headers, "headerBytes") || address + storedBytes >= 2 ** 32) return undefined;
  const added = Buffer.alloc(SECTION_BYTES);
  added.write(name, "latin1");
  const fields = { length: content.length, address, storedBytes, start, flags: READABLE_DATA };
  for (const [field, at] of Object.entries(SECTION)) added.writeUInt32LE(fields[field as keyof typeof SECTION], at);

  const result = Buffer.concat([program], start + storedBytes);
  content.copy(result, start);
  Buffer.concat([...others.map(({ entry }) => bytes.read(entry, SECTION_BYTES)), added]).copy(result, table);
  result.writeUInt16LE(others.length + 1, headers.start + HEADER.sections);
  result.writeUInt32LE(address + storedBytes, headers.start + HEADER.optional + OPTIONAL.imageBytes);
  return result;
}

/** The sum of the 16-bit words with each carry added back, and then the file's size. */
function checksumOf(program: Buffer): number {
  let [low, high] = [0, 0];
  for (let at = 0; at < program.length; at += 2) {
    low += program[at] as number;
    high += program[at + 1] ?? 0;
  }
  return ((low + 256 * high - 1) % 0xffff) + 1 + program.length;
}
