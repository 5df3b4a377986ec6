import { Refusal } from "../../../support/errors.ts";
import { LIMITS, MIB } from "../../../support/limits.ts";
import { quoted } from "../../../support/text.ts";
import { type Bytes, notWhole, unsupported } from "../../bytes/bytes.ts";
import { isZero, type Range, subtract } from "../../bytes/ranges.ts";

/** Where the header has its fields, which are big-endian. Those from `incompatible` on came with version 3. */
const AT = {
  ...{ version: 4, backingFile: 8, backingFileBytes: 16, clusterBits: 20, size: 24, encryption: 32 },
  ...{ tableCount: 36, tables: 40, snapshots: 60 },
  ...{ incompatible: 72, compatible: 80, autoclear: 88, refcountOrder: 96, end: 104 },
};
const VERSION_2_BYTES = 72;
const INCOMPATIBLE = { dirty: 1, corrupt: 2, dataFile: 4, zstd: 8, subclusters: 16 };
const SECTOR = 512;
const OFFSET_BITS = 0x00ff_ffff_ffff_fe00n;
const COMPRESSED_BIT = 1n << 62n;

export interface Qcow2 {
  /** What `qemu-img convert` needs to make another of its kind. */
  arguments: string[];
  /** The parts of the disk that the file has no data for. */
  blank: Range[];
  /** Its counts of references may be wrong, but not its data. */
  isDirty: boolean;
  snapshots: number;
  hasBitmaps: boolean;
}

interface Geometry {
  size: number;
  clusterBits: number;
  hasSubclusters: boolean;
}

/** Refuses what qemu-img must not see, as it would open the files that a header names. */
export function readQcow2(file: Bytes): Qcow2 {
  const start = file.read(0, AT.end);
  if (start.length < AT.end) throw damaged(file, "it stops inside its header");
  const version = start.readUInt32BE(AT.version);
  if (version !== 2 && version !== 3) {
    throw unsupported(
      `${file.name} is a qcow image of version ${version}`,
      "convert it with qemu-img convert -O qcow2",
    );
  }
  const header = version === 2 ? Buffer.concat([start.subarray(0, VERSION_2_BYTES)], AT.end) : start;
  const long = (at: number): number => Number(header.readBigUInt64BE(at));
  const has = (feature: keyof typeof INCOMPATIBLE): boolean => (long(AT.incompatible) & INCOMPATIBLE[feature]) !== 0;

  const makeWhole = "make one whole image with qemu-img convert -O qcow2";
  if (long(AT.backingFile) !== 0) {
    const name = file.read(
      Math.min(long(AT.backingFile), file.size),
      Math.min(header.readUInt32BE(AT.backingFileBytes), 1023),
    );
    throw unsupported(
      `${file.name} has the backing file ${quoted(name.toString())}, which kmodtrim never opens`,
      `if you trust that file, ${makeWhole}`,
    );
  }
  if (long(AT.incompatible) >= 2 * INCOMPATIBLE.subclusters)
    throw unsupported(`${file.name} has a feature of qcow2 that kmodtrim doesn't know`, "convert it with qemu-img");
  if (has("dataFile")) {
    throw unsupported(
      `${file.name} has an external data file, which kmodtrim never opens`,
      `if you trust the file that qemu-img info names, ${makeWhole}`,
    );
  }
  if (header.readUInt32BE(AT.encryption) !== 0)
    throw unsupported(`${file.name} is an encrypted qcow2 image`, "prune it before it is encrypted");
  if (has("corrupt")) throw needsRepair(file, "QEMU has marked it as corrupt");

  const [size, clusterBits] = [long(AT.size), header.readUInt32BE(AT.clusterBits)];
  if (clusterBits < 9 || clusterBits > 21) throw damaged(file, "its cluster size is not valid");
  if (size > LIMITS.virtualDiskBytes) {
    const message = `${file.name} holds a disk that is larger than the limit of ${LIMITS.virtualDiskBytes / MIB / MIB} TiB`;
    throw new Refusal("limit", message, "check that it is the right file");
  }
  const geometry = { size, clusterBits, hasSubclusters: has("subclusters") };
  const { stored, isCompressed } = readTables(file, geometry, long(AT.tables), header.readUInt32BE(AT.tableCount));
  // An old qemu-img lacks the later options, so those are given only where they are used.
  const options = [
    `compat=${version === 2 ? "0.10" : "1.1"}`,
    `cluster_size=${2 ** clusterBits}`,
    version === 3 && `refcount_bits=${2 ** header.readUInt32BE(AT.refcountOrder)}`,
    long(AT.compatible) & 1 && "lazy_refcounts=on",
    has("zstd") && "compression_type=zstd",
    has("subclusters") && "extended_l2=on",
  ];
  return {
    arguments: [...(isCompressed ? ["-c"] : []), "-o", options.filter(Boolean).join(",")],
    blank: subtract([[0, size]], stored),
    isDirty: has("dirty"),
    snapshots: header.readUInt32BE(AT.snapshots),
    hasBitmaps: (long(AT.autoclear) & 1) !== 0,
  };
}

/** Finds the clusters that have data. qemu-img reads zeros past a file's end, and so would take a cut file for whole. */
function readTables(
  file: Bytes,
  geometry: Geometry,
  listAt: number,
  listed: number,
): { stored: Range[]; isCompressed: boolean } {
  const cluster = 2 ** geometry.clusterBits;
  const entryBytes = geometry.hasSubclusters ? 16 : 8;
  const span = (cluster / entryBytes) * cluster;
  const count = Math.ceil(geometry.size / span);
  if (count > listed) throw damaged(file, "its tables don't cover its disk");
  // Tables that all lead to the same bytes could make a small file into terabytes.
  let unclaimed = file.size;
  const claim = ([start, end]: Range, own = end - start): number => {
    if (end > file.size) throw damaged(file, `it stops before byte ${end}, which its tables name`);
    unclaimed -= own;
    if (unclaimed < 0) throw damaged(file, "its tables name more data than it has");
    return start;
  };
  const read = (at: number, length: number): Buffer => file.read(claim([at, at + length]), length);

  const stored: Range[] = [];
  let isCompressed = false;
  const list = read(listAt, 8 * count);
  for (let index = 0; index < count; index++) {
    const tableAt = Number(list.readBigUInt64BE(8 * index) & OFFSET_BITS);
    const table = tableAt === 0 ? undefined : read(tableAt, cluster);
    if (!table || isZero(table)) continue;
    for (let at = 0, start = index * span; at < cluster && start < geometry.size; at += entryBytes, start += cluster) {
      const entry = table.readBigUInt64BE(at);
      const end = Math.min(start + cluster, geometry.size);
      if (entry & COMPRESSED_BIT) {
        isCompressed = true;
        claim(compressedRange(entry, geometry), 1);
      } else {
        const dataAt = Number(entry & OFFSET_BITS);
        // A bit for each of 32 subclusters says that it is stored. Without those, the lowest bit stands for zeros.
        const share = geometry.hasSubclusters ? 1 - Math.clz32(table.readUInt32BE(at + 12)) / 32 : Number(~entry & 1n);
        if (dataAt === 0 || share === 0) continue;
        claim([dataAt, dataAt + Math.min(share * cluster, end - start)]);
      }
      const last = stored.at(-1);
      if (last?.[1] === start) last[1] = end;
      else stored.push([start, end]);
    }
  }
  return { stored, isCompressed };
}

/** Its entry counts sectors, so of the last one only the first byte is certain. */
function compressedRange(entry: bigint, { clusterBits }: Geometry): Range {
  const offsetBits = 70 - clusterBits;
  const start = Number(BigInt.asUintN(offsetBits, entry));
  const moreSectors = Number(BigInt.asUintN(62, entry) >> BigInt(offsetBits));
  return [start, (Math.floor(start / SECTOR) + moreSectors) * SECTOR + 1];
}

export function damaged({ name }: Bytes, cause: string): Refusal {
  return notWhole(`${name} is a damaged or truncated qcow2 image: ${cause}`);
}

export function needsRepair({ name }: Bytes, cause: string): Refusal {
  const hint = "make or fetch it again, or mend a copy with qemu-img check -r all";
  return new Refusal("damaged-image", `${name} is a qcow2 image that needs repair: ${cause}`, hint);
}
