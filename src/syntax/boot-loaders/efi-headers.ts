/** Gives some bytes of a file, and fewer at its end. */
type ReadPart = (start: number, length: number) => Buffer;

export const SECTION_BYTES = 40;
/** Where the fields lie: from the start of the PE header, of the optional header, and of a section's entry. */
export const HEADER = { sections: 6, symbols: 12, optionalBytes: 20, optional: 24 };
export const OPTIONAL = {
  codeBytes: 4,
  dataBytes: 8,
  entryPoint: 16,
  memoryAlignment: 32,
  fileAlignment: 36,
  imageBytes: 56,
  headerBytes: 60,
  checksum: 64,
};
export const SECTION = { length: 8, address: 12, storedBytes: 16, start: 20, flags: 36 };
const PE32_PLUS = 0x20b;
const CERTIFICATES = 4;

export interface Section {
  name: string;
  /** Where its entry lies in the file. */
  entry: number;
  /** Where its content lies in the file. */
  start: number;
  length: number;
  /** With the padding. */
  storedBytes: number;
  /** Where it is loaded, from the start of the program, and how much it takes there. */
  address: number;
  loadedBytes: number;
}

/** The headers of a PE file, which is what UEFI firmware runs. */
export interface EfiHeaders {
  /** Where the PE header starts. */
  start: number;
  sections: Section[];
  /** The addresses of the tables that the loader uses, such as the relocations. */
  tables: number[];
  /** Whether it has an Authenticode signature, as for Secure Boot. */
  isSigned: boolean;
}

/** Reads only the headers. Undefined for any other file, and for one that stops within them. */
export function readEfiHeaders(read: ReadPart): EfiHeaders | undefined {
  const stub = read(0, 64);
  if (stub.length < 64 || stub.toString("latin1", 0, 2) !== "MZ") return undefined;
  const start = stub.readUInt32LE(60);
  const header = read(start, HEADER.optional);
  if (header.length < HEADER.optional || header.toString("latin1", 0, 4) !== "PE\0\0") return undefined;
  const optional = read(start + HEADER.optional, header.readUInt16LE(HEADER.optionalBytes));
  const tableAt = start + HEADER.optional + optional.length;
  const count = header.readUInt16LE(HEADER.sections);
  const table = read(tableAt, SECTION_BYTES * count);
  if (table.length < SECTION_BYTES * count) return undefined;

  const sections = Array.from({ length: count }, (_, index): Section => {
    const at = index * SECTION_BYTES;
    const field = (name: keyof typeof SECTION): number => table.readUInt32LE(at + SECTION[name]);
    const [loadedBytes, storedBytes] = [field("length"), field("storedBytes")];
    return {
      name: table.toString("latin1", at, at + 8).replace(/\0.*/s, ""),
      entry: tableAt + at,
      start: field("start"),
      // Memory beyond what is stored is filled with zeros.
      length: Math.min(loadedBytes, storedBytes),
      storedBytes,
      address: field("address"),
      loadedBytes,
    };
  });
  const directories = directoriesIn(optional);
  return {
    start,
    sections,
    tables: directories.flatMap(({ address, size }, index) => (size > 0 && index !== CERTIFICATES ? address : [])),
    isSigned: (directories[CERTIFICATES]?.size ?? 0) > 0,
  };
}

function directoriesIn(optional: Buffer): { address: number; size: number }[] {
  const first = optional.length >= 2 && optional.readUInt16LE(0) === PE32_PLUS ? 112 : 96;
  if (optional.length < first) return [];
  const count = Math.min(optional.readUInt32LE(first - 4), Math.floor((optional.length - first) / 8));
  return Array.from({ length: count }, (_, index) => ({
    address: optional.readUInt32LE(first + 8 * index),
    size: optional.readUInt32LE(first + 8 * index + 4),
  }));
}
