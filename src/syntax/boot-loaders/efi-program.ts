/** Gives some bytes of a file, and fewer at its end. */
type ReadPart = (start: number, length: number) => Buffer;

const SECTION_BYTES = 40;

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
