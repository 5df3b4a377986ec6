import { availableParallelism } from "node:os";
import type { Tool } from "../../support/tools.ts";

export interface Compression {
  name: "gzip" | "xz" | "zstd" | "bzip2";
  tool: Tool;
  magic: Buffer;
  /** File name endings that ask for it. */
  endings: RegExp;
  /** Arguments that give the same bytes on any machine. */
  packArguments: string[];
}

export const COMPRESSIONS: readonly Compression[] = [
  {
    name: "gzip",
    tool: { command: "gzip", package: "gzip" },
    magic: Buffer.from("1f8b", "hex"),
    endings: /\.t?gz$/,
    packArguments: ["-cn"],
  },
  {
    name: "xz",
    tool: { command: "xz", package: "xz-utils" },
    magic: Buffer.from("fd377a585a00", "hex"),
    endings: /\.t?xz$/,
    // One thread writes another layout than two or more.
    packArguments: ["-c", `-T${Math.max(2, availableParallelism())}`],
  },
  {
    name: "zstd",
    tool: { command: "zstd", package: "zstd" },
    magic: Buffer.from("28b52ffd", "hex"),
    endings: /\.t?zstd?$/,
    packArguments: ["-cq", "-T0"],
  },
  {
    name: "bzip2",
    tool: { command: "bzip2", package: "bzip2" },
    magic: Buffer.from("BZh"),
    endings: /\.(bz2|tbz2?)$/,
    packArguments: ["-c"],
  },
];

export const compressionNamed = (name: Compression["name"]): Compression =>
  COMPRESSIONS.find((each) => each.name === name) as Compression;

/** pzstd starts its output with a frame that zstd skips. */
const ZSTD_SKIPPABLE_FRAME = Buffer.from("502a4d18", "hex");

export function compressionOf(head: Buffer): Compression | undefined {
  const startsWith = (magic: Buffer): boolean => head.subarray(0, magic.length).equals(magic);
  return COMPRESSIONS.find(
    ({ name, magic }) => startsWith(magic) || (name === "zstd" && startsWith(ZSTD_SKIPPABLE_FRAME)),
  );
}
