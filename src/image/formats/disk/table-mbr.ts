import type { Volume } from "../common/volume.ts";

const ENTRIES = [446, 462, 478, 494];
const EXTENDED = [0x05, 0x0f, 0x85];
export const PROTECTIVE = 0xee;
/** Linux reads no more partitions of one disk. */
const MOST_LOGICAL = 256;
const MOST_SECTORS = 0xffffffff;
const LAST_CYLINDER = 1023;

export interface MbrEntry {
  /** The byte of the disk at which its 16 bytes lie. */
  at: number;
  bytes: Buffer;
  /** Its first sector on the disk, and the one after its last. */
  start: number;
  end: number;
  type: number;
  /** It holds logical partitions: an extended partition, or the link from one logical partition to the next. */
  isContainer: boolean;
}

interface Geometry {
  heads: number;
  sectors: number;
}

/** The entries of the first sector, then those of the chain of tables in its extended partition. */
export function mbrEntries(disk: Volume, sectorSize: number): MbrEntry[] {
  const entriesOf = (sector: number, extendedStart: number): MbrEntry[] =>
    ENTRIES.flatMap((offset) => {
      const at = sector * sectorSize + offset;
      const bytes = disk.read(at, 16);
      if (bytes.length < 16 || bytes.readUInt32LE(12) === 0) return [];
      const type = bytes.readUInt8(4);
      const isContainer = EXTENDED.includes(type);
      const start = (isContainer ? extendedStart : sector) + bytes.readUInt32LE(8);
      return [{ at, bytes, start, end: start + bytes.readUInt32LE(12), type, isContainer }];
    });
  const entries = entriesOf(0, 0);
  for (const extended of entries.filter(({ isContainer }) => isContainer)) {
    const seen = new Set([0]);
    let link: MbrEntry | undefined = extended;
    while (link && !seen.has(link.start) && seen.size <= MOST_LOGICAL) {
      seen.add(link.start);
      const found: MbrEntry[] = disk.has(link.start * sectorSize + 510, "\x55\xaa")
        ? entriesOf(link.start, extended.start)
        : [];
      entries.push(...found);
      link = found.find(({ isContainer }) => isContainer);
    }
  }
  return entries;
}

/** The bytes of an entry that lies between other sectors. Only one in the first sector may get another start. */
export function movedEntry(entry: MbrEntry, all: readonly MbrEntry[], end: number, start = entry.start): Buffer {
  const bytes = Buffer.from(entry.bytes);
  const geometry = geometryOf(all);
  const setAddress = (offset: number, sector: number): void => {
    // All ones say that there is no such address, whatever the sector.
    if (bytes.readUIntLE(offset, 3) !== 0xffffff) bytes.writeUIntLE(address(sector, geometry), offset, 3);
  };
  if (start !== entry.start) {
    bytes.writeUInt32LE(start, 8);
    setAddress(1, start);
  }
  bytes.writeUInt32LE(Math.min(end - start, MOST_SECTORS), 12);
  setAddress(5, end - 1);
  return bytes;
}

/** A sector as head, sector and cylinder, which old boot code reads and fdisk checks. */
function address(sector: number, { heads, sectors }: Geometry): number {
  const capped = Math.min(sector, (LAST_CYLINDER + 1) * heads * sectors - 1);
  const track = Math.floor(capped / sectors);
  const cylinder = Math.floor(track / heads);
  return (track % heads) | ((((capped % sectors) + 1) | ((cylinder >> 8) << 6)) << 8) | ((cylinder & 0xff) << 16);
}

/** A table doesn't state its geometry, so this is the largest that gives the addresses that it has. */
function geometryOf(entries: readonly MbrEntry[]): Geometry {
  const known = entries
    .flatMap(({ bytes, start, end }) => [
      { sector: start, stated: bytes.readUIntLE(1, 3) },
      { sector: end - 1, stated: bytes.readUIntLE(5, 3) },
    ])
    .filter(({ stated }) => (stated & 0xffc000) !== 0xffc000);
  for (let heads = 255; heads > 0; heads--) {
    for (let sectors = 63; sectors > 0; sectors--)
      if (known.every(({ sector, stated }) => address(sector, { heads, sectors }) === stated))
        return { heads, sectors };
  }
  return { heads: 255, sectors: 63 };
}
