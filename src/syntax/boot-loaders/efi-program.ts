/** Gives some bytes of a file, and fewer at its end. */
type ReadPart = (start: number, length: number) => Buffer;

const SECTION_BYTES = 40;
const PAGE = 4096;
const READABLE_DATA = 0x40000040;

/**
 * A unified kernel image is an EFI program that has the kernel, the initramfs and command lines as sections. This
 * finds those of one name, and reads only the headers.
 */
export function findSections(read: ReadPart, name: string): [start: number, length: number][] {
  const has = (bytes: Buffer, at: number, magic: string): boolean =>
    bytes.toString("latin1", at, at + magic.length) === magic;
  const stub = read(0, 64);
  if (stub.length < 64 || !has(stub, 0, "MZ")) return [];
  const start = stub.readUInt32LE(60);
  const header = read(start, 24);
  if (header.length < 24 || !has(header, 0, "PE\0\0")) return [];
  const table = read(start + 24 + header.readUInt16LE(20), SECTION_BYTES * header.readUInt16LE(6));
  const sections: [number, number][] = [];
  for (let at = 0; at + SECTION_BYTES <= table.length; at += SECTION_BYTES)
    if (has(table, at, name.padEnd(8, "\0"))) sections.push([table.readUInt32LE(at + 20), table.readUInt32LE(at + 8)]);
  return sections;
}

export function sectionsOf(program: Buffer, name: string): Buffer[] {
  const read: ReadPart = (start, length) => program.subarray(start, start + length);
  return findSections(read, name).map((section) => read(...section));
}

/**
 * The program with `content` as its section of that name, after all others. Undefined if it has no such section and
 * no room for another. A signature no longer holds.
 */
export function withSection(program: Buffer, name: string, content: Buffer): Buffer | undefined {
  const header = program.readUInt32LE(60);
  const optional = header + 24;
  const table = optional + program.readUInt16LE(header + 20);
  const count = program.readUInt16LE(header + 6);
  const entry = (index: number): number => table + index * SECTION_BYTES;
  if (entry(count + 1) > program.length || table < optional + 64) return undefined;
  const others = Array.from({ length: count }, (_, index) => program.subarray(entry(index), entry(index + 1))).filter(
    (other) => other.toString("latin1", 0, 8) !== name.padEnd(8, "\0"),
  );
  if (entry(others.length + 1) > program.readUInt32LE(optional + 60)) return undefined;

  const toPage = (bytes: number): number => Math.ceil(bytes / PAGE) * PAGE;
  const [offset, address, room] = [program.length, program.readUInt32LE(optional + 56), content.length].map(toPage) as [
    number,
    number,
    number,
  ];
  if (address + room >= 2 ** 32) return undefined;
  const section = Buffer.alloc(SECTION_BYTES);
  section.write(name, "latin1");
  for (const [index, value] of [content.length, address, room, offset].entries())
    section.writeUInt32LE(value, 8 + 4 * index);
  section.writeUInt32LE(READABLE_DATA, 36);

  const result = Buffer.concat([program], offset + room);
  content.copy(result, offset);
  Buffer.concat([...others, section]).copy(result, table);
  result.writeUInt16LE(others.length + 1, header + 6);
  result.writeUInt32LE(address + room, optional + 56);
  return result;
}
