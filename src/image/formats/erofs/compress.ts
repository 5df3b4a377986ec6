import { closeSync, openSync } from "node:fs";
import { join } from "node:path";
import { withScratch } from "../../../support/scratch.ts";
import { lacksSpace, runTool, type Tool, ToolFailure } from "../../../support/tools.ts";
import { type Bytes, HostFile } from "../../bytes/bytes.ts";
import { writeAt } from "../../bytes/copying.ts";
import type { Workspace } from "../../bytes/workspace.ts";
import { type Data, type Piece, storedData } from "./data.ts";
import type { Inode } from "./inode.ts";
import { ALGORITHMS, type Algorithm, isPadded, type Superblock } from "./superblock.ts";
import { ErofsTree } from "./tree.ts";

const MKFS: Tool = { command: "mkfs.erofs", package: "erofs-utils" };

/** The kernel sets aside only as large a window as the superblock names. No image tells its level. */
const COMPRESSORS: Record<Algorithm, (settings: Buffer) => string> = {
  lz4: () => "lz4hc",
  lzma: (settings) => `lzma,dictsize=${settings.readUInt32LE(0)}`,
  deflate: () => "deflate,level=9",
  zstd: (settings) => `zstd,level=15,dictsize=${1024 * 2 ** settings.readUInt8(1)}`,
};

export interface Compression {
  algorithm: Algorithm;
  /** The most that one extent takes. */
  bytes: number;
}

/** How these pieces were compressed, if any was. */
export function compressionOf(pieces: readonly Piece[], blockSize: number): Compression | undefined {
  const algorithm = ALGORITHMS.find((each) => pieces.some(({ form }) => form === each));
  const largest = (most: number, { form, stored }: Piece): number =>
    form === algorithm ? Math.max(most, stored[1] - stored[0]) : most;
  return algorithm && { algorithm, bytes: pieces.reduce(largest, blockSize) };
}

/**
 * Has mkfs.erofs pack some contents into a filesystem of their own, from which they can be taken like any kept file.
 * Undefined if this mkfs.erofs can't pack them the way that the image is packed.
 */
export async function compress(
  contents: readonly Bytes[],
  { algorithm, bytes }: Compression,
  superblock: Superblock,
  workspace: Workspace,
): Promise<Data[] | undefined> {
  const { blockSize, incompat, settings } = superblock;
  const draft = workspace.newFile();
  const args = [
    ...["--quiet", "-x-1"],
    // In erofs-utils 1.5, lz4hc pads whatever it is told.
    ...(isPadded(superblock, algorithm)
      ? [`-z${COMPRESSORS[algorithm](settings.get(algorithm) ?? Buffer.alloc(4))}`]
      : ["-zlz4", "-Elegacy-compress"]),
    ...(blockSize === 4096 ? [] : [`-b${blockSize}`]),
    ...(bytes > blockSize ? [`-C${bytes}`] : []),
  ];
  try {
    await withScratch(async (folder) => {
      for (const [index, content] of contents.entries()) save(content, join(folder, String(index)));
      await runTool(MKFS, [...args, draft.path, folder]);
    }, "large");
  } catch (error) {
    if (
      error instanceof ToolFailure &&
      !lacksSpace(error) &&
      /invalid|cannot find|unrecognized|usage/i.test(error.complaint)
    )
      return undefined;
    throw error;
  }
  const tree = new ErofsTree(new HostFile(draft.path, draft));
  const made = tree.inodes.superblock;
  if (made.blockSize !== blockSize || made.incompat & ~incompat) return undefined;
  return contents.map((_, index) => storedData(tree.inodes, tree.inode(`/${index}`) as Inode));
}

function save(content: Bytes, path: string): void {
  const fd = openSync(path, "wx");
  try {
    let at = 0;
    for (const chunk of content.chunks()) {
      writeAt(fd, chunk, at);
      at += chunk.length;
    }
  } finally {
    closeSync(fd);
  }
}
