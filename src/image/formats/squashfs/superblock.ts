import type { Refusal } from "../../../support/errors.ts";
import { notWhole, unsupported } from "../../bytes/bytes.ts";
import type { Volume } from "../common/volume.ts";

const SIZE = 96;
const FLAG = { tailPacking: 0x20, exportable: 0x80, compressorOptions: 0x400 } as const;
const STORED_PLAIN = 0x8000;
const GZIP_STRATEGIES = ["default", "filtered", "huffman", "rle", "fixed"];
const XZ_FILTERS = ["x86", "powerpc", "ia64", "arm", "armthumb", "sparc"];
const LZO_ALGORITHMS = ["lzo1x_1", "lzo1x_1_11", "lzo1x_1_12", "lzo1x_1_15", "lzo1x_999"];

const named = (bits: number, names: string[]): string[] => names.filter((_, bit) => bits & (1 << bit));

interface Compressor {
  name: string;
  optionBytes: number;
  options(stored: Buffer): string[];
}

/** By their number in the superblock, from 1. */
const COMPRESSORS: readonly Compressor[] = [
  {
    name: "gzip",
    optionBytes: 8,
    options: (stored) => [
      `level=${stored.readUInt32LE(0)}`,
      `window=${stored.readUInt16LE(4)}`,
      ...named(stored.readUInt16LE(6), GZIP_STRATEGIES),
    ],
  },
  { name: "lzma", optionBytes: 0, options: () => [] },
  {
    name: "lzo",
    optionBytes: 8,
    options: (stored) => [`algorithm=${LZO_ALGORITHMS[stored.readUInt32LE(0)]}`, `level=${stored.readUInt32LE(4)}`],
  },
  {
    name: "xz",
    optionBytes: 8,
    options: (stored) => [`dictsize=${stored.readUInt32LE(0)}`, ...named(stored.readUInt32LE(4), XZ_FILTERS)],
  },
  { name: "lz4", optionBytes: 8, options: (stored) => named(stored.readUInt32LE(4), ["hc"]) },
  { name: "zstd", optionBytes: 4, options: (stored) => [`level=${stored.readUInt32LE(0)}`] },
];

export interface Superblock {
  /** Without the padding after it. */
  usedBytes: number;
  compressor: string;
  /** As tar2sqfs spells them. */
  compressorOptions: string[];
  blockSize: number;
  isExportable: boolean;
  packsTails: boolean;
}

export function isSquashfs(volume: Volume): boolean {
  return volume.has(0, "hsqs") || volume.has(0, "sqsh");
}

export function readSuperblock(volume: Volume): Superblock {
  const bytes = volume.read(0, SIZE + 16);
  const isCut = bytes.length < SIZE + 16 || bytes.readBigUInt64LE(40) > volume.size;
  if (isCut && volume.has(0, "hsqs")) throw notWhole(`${volume.name} is truncated`);
  const unknown = (what: string): Refusal =>
    unsupported(`${volume.name} is a squashfs ${what}`, "unpack it with the tools that made it, and prune the folder");
  if (!volume.has(0, "hsqs") || bytes.readUInt16LE(28) !== 4) throw unknown("of another version than 4");
  const compressor = COMPRESSORS[bytes.readUInt16LE(20) - 1];
  if (!compressor) throw unknown("with an unknown compressor");
  const flags = bytes.readUInt16LE(24);
  const hasOptions = (flags & FLAG.compressorOptions) !== 0;
  if (hasOptions && bytes.readUInt16LE(SIZE) !== (STORED_PLAIN | compressor.optionBytes)) {
    throw unknown(`with a vendor's own ${compressor.name} options`);
  }
  const options = hasOptions ? compressor.options(bytes.subarray(SIZE + 2)) : [];
  return {
    usedBytes: Number(bytes.readBigUInt64LE(40)),
    compressor: compressor.name,
    compressorOptions: options,
    blockSize: bytes.readUInt32LE(12),
    isExportable: (flags & FLAG.exportable) !== 0,
    packsTails: (flags & FLAG.tailPacking) !== 0,
  };
}
