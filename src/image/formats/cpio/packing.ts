import { chmodSync, fstatSync, readSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describeError, naming, systemCode } from "../../../support/errors.ts";
import { LIMITS, MIB, tooLarge } from "../../../support/limits.ts";
import { withScratch } from "../../../support/scratch.ts";
import { lacksSpace, runTool, startTool, type Tool } from "../../../support/tools.ts";
import { type Bytes, bufferBytes, HostFile, type OpenFile } from "../../bytes/bytes.ts";
import { type Compression, compressionNamed } from "../../bytes/compression.ts";
import { writeAt } from "../../bytes/copying.ts";
import { noScratchSpace, type Workspace, withScratchFile } from "../../bytes/workspace.ts";
import { damaged, startsArchive } from "./newc.ts";
import { bzip2Length, gunzipFirst, lz4Length, lzopLength, xzLength, zstdLength } from "./stream-lengths.ts";

/** A compression in the form that the kernel unpacks an initramfs from. */
export interface Packing {
  name: string;
  tool: Tool;
  magic: Buffer;
  packArguments: string[];
  /** The length of the stream that `bytes` start with. */
  length?(bytes: Buffer): number;
  /** Where only unpacking finds that: the argument that has the tool leave its input's position at the stream's end. */
  firstOnly?: string;
}

function usual(name: Compression["name"], extraArguments: string[], length?: Packing["length"]): Packing {
  const { tool, magic, packArguments } = compressionNamed(name);
  return { name, tool, magic, packArguments: [...packArguments, ...extraArguments], length };
}

/** The levels are those of Debian's mkinitramfs. */
export const PACKINGS: readonly Packing[] = [
  usual("gzip", []),
  // The kernel has no CRC64, which is xz's default.
  usual("xz", ["--check=crc32"], xzLength),
  usual("zstd", ["-9"], zstdLength),
  usual("bzip2", [], bzip2Length),
  {
    name: "lzma",
    tool: { command: "xz", package: "xz-utils" },
    magic: Buffer.from("5d0000", "hex"),
    packArguments: ["-c", "--format=lzma"],
    firstOnly: "--single-stream",
  },
  {
    name: "lz4",
    tool: { command: "lz4", package: "lz4" },
    // The legacy format, and the only one that the kernel reads.
    magic: Buffer.from("02214c18", "hex"),
    packArguments: ["-cq", "-l", "-9"],
    length: lz4Length,
  },
  {
    name: "lzop",
    tool: { command: "lzop", package: "lzop" },
    magic: Buffer.from("894c5a4f", "hex"),
    packArguments: ["-c", "-9"],
    length: lzopLength,
  },
];

export function packingOf(bytes: Buffer): Packing | undefined {
  return PACKINGS.find(({ magic }) => bytes.subarray(0, magic.length).equals(magic));
}

export function startsInitramfs(head: Buffer): boolean {
  return startsArchive(head) || packingOf(head) !== undefined;
}

/** The content of the stream that `bytes` start with, at most `limit` bytes, and the stream's length. */
export async function unpackFirst(
  packing: Packing,
  bytes: Buffer,
  limit: number,
  source: string,
  workspace: Workspace,
): Promise<{ data: Bytes; length: number }> {
  let length = Number.POSITIVE_INFINITY;
  try {
    if (packing.name === "gzip") {
      const stream = gunzipFirst(bytes, limit);
      return { ...stream, data: bufferBytes(source, stream.data) };
    }
    length = packing.length?.(bytes) ?? bytes.length;
  } catch (error) {
    if (systemCode(error) === "ERR_BUFFER_TOO_LARGE") throw tooLarge(`${source}, decompressed,`, LIMITS.initramfsBytes);
    // Reading past the end, and each complaint of zlib's, means what follows.
  }
  if (length > bytes.length) throw damaged(source, `its ${packing.name} stream is not whole`);
  return unpackWithTool(packing, bytes.subarray(0, length), limit, source, workspace.newFile());
}

/** Through files, which takes a third of the time that pipes do. A warning, as of bytes passed over, is a failure. */
function unpackWithTool(
  { tool, firstOnly }: Packing,
  stream: Buffer,
  limit: number,
  source: string,
  unpacked: OpenFile,
): Promise<{ data: Bytes; length: number }> {
  return withScratchFile(async (packed) => {
    await naming(packed.path, () => writeAt(packed.fd, stream, 0));
    const isTooLarge = (): boolean => fstatSync(unpacked.fd).size > limit;
    const { child, done } = startTool(tool, firstOnly ? ["-dc", firstOnly] : ["-dc"], {
      stdio: [packed.fd, unpacked.fd, "pipe"],
    });
    const watch = setInterval(() => isTooLarge() && child.kill(), 50);
    const complaint = await done.then(({ stderr }) => stderr.trim(), describeError);
    clearInterval(watch);
    if (isTooLarge()) throw tooLarge(`${source}, decompressed,`, LIMITS.initramfsBytes);
    if (await done.then(() => false, lacksSpace)) throw noScratchSpace(source, unpacked.path);
    if (complaint) throw damaged(source, complaint.replace(/\s+/g, " "));
    return { data: new HostFile(source, unpacked), length: stream.length - (firstOnly ? bytesLeft(packed.fd) : 0) };
  });
}

/** Node.js can't ask for a descriptor's position. */
function bytesLeft(fd: number): number {
  const room = Buffer.allocUnsafe(MIB);
  let left = 0;
  for (let count = 1; count > 0; left += count) count = readSync(fd, room);
  return left;
}

export function packStream({ tool, packArguments }: Packing, bytes: Buffer): Promise<Buffer> {
  return withScratch(async (folder) => {
    // lzop stores the time and mode of what it reads, and for a pipe the present time.
    const file = join(folder, "initramfs");
    writeFileSync(file, bytes);
    chmodSync(file, 0o644);
    utimesSync(file, 1, 1);
    return (await runTool(tool, [...packArguments, "initramfs"], { cwd: folder })).stdout;
  }, "large");
}
