import { Refusal } from "../../../support/errors.ts";
import type { Range } from "../../bytes/ranges.ts";
import type { Volume } from "../common/volume.ts";

export const ENTRY_BYTES = 32;
const FIRST_CLUSTER = 2;
/** With more clusters than this, the table's entries have 16 bits. */
const MOST_FAT12_CLUSTERS = 4084;

/** Where the parts of a FAT filesystem lie, in bytes from its start. */
interface Geometry {
  bits: 12 | 16 | 32;
  tableAt: number;
  tableBytes: number;
  /** The root folder has an area of its own here, which is empty in FAT32. */
  rootAt: number;
  rootCluster: number;
  dataAt: number;
  clusterBytes: number;
  clusters: number;
  bytes: number;
}

/** The type in the boot sector is only a comment, so like Linux this goes by the numbers. */
function geometryOf(volume: Volume): Geometry | undefined {
  const sector = volume.read(0, 512);
  if (sector.length < 512) return undefined;
  const [sectorBytes, perCluster, reserved] = [sector.readUInt16LE(11), sector.readUInt8(13), sector.readUInt16LE(14)];
  const [tables, media, shortTable] = [sector.readUInt8(16), sector.readUInt8(21), sector.readUInt16LE(22)];
  const tableBytes = (shortTable || sector.readUInt32LE(36)) * sectorBytes;
  const isSound =
    [512, 1024, 2048, 4096].includes(sectorBytes) &&
    Number.isInteger(Math.log2(perCluster)) &&
    (media === 0xf0 || media >= 0xf8) &&
    reserved * tables * tableBytes > 0;
  if (!isSound) return undefined;
  const tableAt = reserved * sectorBytes;
  const rootAt = tableAt + tables * tableBytes;
  const dataAt = rootAt + Math.ceil((sector.readUInt16LE(17) * ENTRY_BYTES) / sectorBytes) * sectorBytes;
  const bytes = (sector.readUInt16LE(19) || sector.readUInt32LE(32)) * sectorBytes;
  const clusterBytes = perCluster * sectorBytes;
  const room = Math.floor((bytes - dataAt) / clusterBytes);
  const bits = shortTable === 0 ? 32 : room > MOST_FAT12_CLUSTERS ? 16 : 12;
  const clusters = Math.min(room, Math.floor((tableBytes * 8) / bits) - FIRST_CLUSTER);
  const rootCluster = bits === 32 ? sector.readUInt32LE(44) : 0;
  return room > 0
    ? { bits, tableAt, tableBytes, rootAt, rootCluster, dataAt, clusterBytes, clusters, bytes }
    : undefined;
}

export const isFat = (volume: Volume): boolean => geometryOf(volume) !== undefined;

/** The volume's ID and the boot sector's copy of its label. */
export function bootSectorNames(volume: Volume): { uuid: string; label: string } {
  const fields = volume.read(geometryOf(volume)?.bits === 32 ? 67 : 39, 15);
  const id = fields.readUInt32LE().toString(16).padStart(8, "0").toUpperCase();
  return { uuid: `${id.slice(0, 4)}-${id.slice(4)}`, label: fields.toString("latin1", 4).trimEnd() };
}

export function damaged(volume: Volume, cause: string): Refusal {
  return new Refusal(
    "damaged-image",
    `${volume.name} is damaged: ${cause}`,
    "repair it with fsck.vfat, or make it again",
  );
}

/** The file allocation table, which gives each cluster the one that follows it. */
export class ClusterTable {
  readonly geometry: Geometry;
  private readonly table: Buffer;

  constructor(volume: Volume) {
    const geometry = geometryOf(volume);
    if (!geometry) throw damaged(volume, "its boot sector makes no sense");
    if (geometry.bytes > volume.size)
      throw damaged(volume, `it has only ${volume.size} of its filesystem's ${geometry.bytes} bytes`);
    const { bits, tableAt, clusters } = geometry;
    if (clusters >= 2 ** Math.min(bits, 28) - 10) throw damaged(volume, "it has more clusters than it can count");
    this.geometry = geometry;
    this.table = volume.read(tableAt, Math.ceil(((clusters + FIRST_CLUSTER) * bits) / 8));
  }

  /** The clusters of a file or folder, as ranges of the volume. Undefined if they lead astray or go round. */
  chain(first: number): Range[] | undefined {
    const { bits, clusters } = this.geometry;
    const endMark = 2 ** Math.min(bits, 28) - 8;
    const ranges: Range[] = [];
    for (let cluster = first, count = 0; cluster < endMark; cluster = this.next(cluster)) {
      if (cluster < FIRST_CLUSTER || cluster >= clusters + FIRST_CLUSTER || ++count > clusters) return undefined;
      this.extend(ranges, cluster);
    }
    return ranges;
  }

  /** The free clusters, as sorted ranges of the volume. */
  free(): Range[] {
    const ranges: Range[] = [];
    for (let cluster = FIRST_CLUSTER; cluster < this.geometry.clusters + FIRST_CLUSTER; cluster++)
      if (this.next(cluster) === 0) this.extend(ranges, cluster);
    return ranges;
  }

  private next(cluster: number): number {
    const { bits } = this.geometry;
    if (bits === 32) return this.table.readUInt32LE(4 * cluster) & 0x0fffffff;
    const pair = this.table.readUInt16LE(Math.floor((cluster * bits) / 8));
    return bits === 16 ? pair : cluster % 2 ? pair >> 4 : pair & 0xfff;
  }

  private extend(ranges: Range[], cluster: number): void {
    const { dataAt, clusterBytes } = this.geometry;
    const start = dataAt + (cluster - FIRST_CLUSTER) * clusterBytes;
    const last = ranges.at(-1);
    if (last?.[1] === start) last[1] += clusterBytes;
    else ranges.push([start, start + clusterBytes]);
  }
}
