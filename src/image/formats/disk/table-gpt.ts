import { crc32 } from "node:zlib";
import { Refusal } from "../../../support/errors.ts";
import { MIB } from "../../../support/limits.ts";
import type { Range } from "../../bytes/ranges.ts";
import type { Volume } from "../common/volume.ts";

export const GPT_MAGIC = "EFI PART";
const HEADER = { size: 12, sum: 16, own: 24, other: 32, lastUsable: 48, list: 72, count: 80, each: 84, listSum: 88 };
const ENTRY = { last: 40, attributes: 48 };
const LEAST_HEADER = 92;
const LEAST_ENTRY = 128;

/** New bytes for a place of the disk. */
export type Patch = [at: number, bytes: Buffer];

const sectorAt = (bytes: Buffer, offset: number): number => Number(bytes.readBigUInt64LE(offset));

/** The first copy of a GPT: its header's sector, and its list of partitions. */
export class Gpt {
  private readonly header: Buffer;
  private readonly list: Buffer;

  constructor(
    disk: Volume,
    private readonly sectorSize: number,
  ) {
    const damaged = new Refusal(
      "damaged-image",
      `the first copy of the GPT of ${disk.name} is damaged, so --shrink can't change it`,
      "repair it from the backup by opening it with fdisk and writing it",
    );
    const header = disk.read(sectorSize, sectorSize);
    if (header.length < sectorSize || !disk.has(sectorSize, GPT_MAGIC)) throw damaged;
    const [size, each] = [header.readUInt32LE(HEADER.size), header.readUInt32LE(HEADER.each)];
    const listBytes = header.readUInt32LE(HEADER.count) * each;
    if (size < LEAST_HEADER || each < LEAST_ENTRY || listBytes > 4 * MIB || !sealed(header).equals(header))
      throw damaged;
    this.header = header;
    this.list = disk.read(sectorAt(header, HEADER.list) * sectorSize, listBytes);
    if (crc32(this.list) !== header.readUInt32LE(HEADER.listSum)) throw damaged;
  }

  /** The room that the backup list and header take at the disk's end. */
  get backupBytes(): number {
    return (Math.ceil(this.list.length / this.sectorSize) + 1) * this.sectorSize;
  }

  attributes(partition: number): bigint {
    return this.list.readBigUInt64LE(this.entryAt(partition) + ENTRY.attributes);
  }

  /** Where the backup header lies, going by the first. */
  get backupAt(): number {
    return sectorAt(this.header, HEADER.other) * this.sectorSize;
  }

  /** Both copies for a disk of `size` bytes, on which the partition ends at the byte `end`. */
  resized(partition: number, end: number, size: number): Patch[] {
    const { sectorSize } = this;
    const list = Buffer.from(this.list);
    list.writeBigUInt64LE(BigInt(end / sectorSize - 1), this.entryAt(partition) + ENTRY.last);
    const [lastSector, backupList] = [size / sectorSize - 1, (size - this.backupBytes) / sectorSize];
    const copy = (own: number, other: number, listSector: number): Patch[] => {
      const header = Buffer.from(this.header);
      header.writeBigUInt64LE(BigInt(own), HEADER.own);
      header.writeBigUInt64LE(BigInt(other), HEADER.other);
      header.writeBigUInt64LE(BigInt(backupList - 1), HEADER.lastUsable);
      header.writeBigUInt64LE(BigInt(listSector), HEADER.list);
      header.writeUInt32LE(crc32(list), HEADER.listSum);
      return [
        [own * sectorSize, sealed(header)],
        [listSector * sectorSize, list],
      ];
    };
    return [...copy(1, lastSector, sectorAt(this.header, HEADER.list)), ...copy(lastSector, 1, backupList)];
  }

  private entryAt(partition: number): number {
    return (partition - 1) * this.header.readUInt32LE(HEADER.each);
  }
}

/** The bytes of the backup header at `at` and of its list, if there is one. */
export function backupRanges(disk: Volume, at: number, sectorSize: number): Range[] {
  const header = at > sectorSize ? disk.read(at, LEAST_HEADER) : Buffer.alloc(0);
  if (header.length < LEAST_HEADER || !disk.has(at, GPT_MAGIC)) return [];
  const listAt = sectorAt(header, HEADER.list) * sectorSize;
  const listBytes = header.readUInt32LE(HEADER.count) * header.readUInt32LE(HEADER.each);
  return [
    [listAt, listAt + Math.min(listBytes, 4 * MIB)],
    [at, at + sectorSize],
  ];
}

/** The header with its own checksum. */
function sealed(header: Buffer): Buffer {
  const bytes = Buffer.from(header);
  bytes.writeUInt32LE(0, HEADER.sum);
  bytes.writeUInt32LE(crc32(bytes.subarray(0, bytes.readUInt32LE(HEADER.size))), HEADER.sum);
  return bytes;
}
