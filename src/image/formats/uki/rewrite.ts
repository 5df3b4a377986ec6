import { type EfiHeaders, HEADER, OPTIONAL, SECTION, type Section } from "../../../syntax/boot-loaders/efi-headers.ts";
import type { Bytes } from "../../bytes/bytes.ts";

const PAGE = 4096;
const HOLDS = { codeBytes: 0x20, dataBytes: 0x40 } as const;

const roundUp = (value: number, unit: number): number => Math.ceil(value / unit) * unit;

function optionalField(program: Bytes, { start }: EfiHeaders, name: keyof typeof OPTIONAL): number {
  return program.read(start + HEADER.optional + OPTIONAL[name], 4).readUInt32LE(0);
}

/** Why a section can't change its size, if so. What follows it will move, so that must be plain data. */
export function resizingObstacle(program: Bytes, headers: EfiHeaders, section: Section): string | undefined {
  const { start, sections, tables } = headers;
  const [first, last] = [sections[0], sections.at(-1)] as [Section, Section];
  if (first.entry < start + HEADER.optional + OPTIONAL.checksum + 4) return "its optional header is too short";
  const field = (name: keyof typeof OPTIONAL): number => optionalField(program, headers, name);
  const isAlignment = (unit: number): boolean => Number.isInteger(Math.log2(unit)) && unit <= 2 ** 21;
  if (![field("fileAlignment"), field("memoryAlignment")].every(isAlignment)) return "its alignment is not valid";
  const end = section.start + section.storedBytes;
  const overlaps = (other: Section): boolean =>
    (other.storedBytes > 0 && other.start < end && other.start + other.storedBytes > section.start) ||
    (other.address < section.address + section.loadedBytes && other.address + other.loadedBytes > section.address);
  if (section.start < last.entry + 40 || sections.some((other) => other !== section && overlaps(other)))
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
  const inMemory = (bytes: number): number => roundUp(bytes, field("memoryAlignment"));
  const growth = roundUp(content.length - section.storedBytes, field("fileAlignment"));
  // A kernel that runs where it lies wants a whole page, whatever the stub's alignment is.
  const shift = roundUp(inMemory(content.length) - inMemory(section.loadedBytes), inMemory(PAGE));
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

/** The sum of the 16-bit words with each carry added back, and then the file's size. */
function checksumOf(program: Buffer): number {
  let [low, high] = [0, 0];
  for (let at = 0; at < program.length; at += 2) {
    low += program[at] as number;
    high += program[at + 1] ?? 0;
  }
  return ((low + 256 * high - 1) % 0xffff) + 1 + program.length;
}
