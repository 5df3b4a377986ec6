import { createHash } from "node:crypto";
import { accessSync, constants, fsyncSync, realpathSync, statSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { naming, Refusal, UsageError } from "../support/errors.ts";
import { MIB } from "../support/limits.ts";
import { withProgress } from "../support/progress.ts";
import { quoted } from "../support/text.ts";
import { step } from "../support/trace.ts";
import { type Bytes, HostFile } from "./bytes/bytes.ts";
import { copyPieces, holdsData } from "./bytes/copying.ts";
import { Output } from "./bytes/output.ts";
import { type Range, subtract } from "./bytes/ranges.ts";
import { replaceFile } from "./bytes/replace.ts";
import { foreignFormat } from "./formats/common/foreign.ts";
import { readHashTree } from "./formats/common/signed.ts";
import { Volume } from "./formats/common/volume.ts";
import { isDisk, readPartitions } from "./formats/disk/partitions.ts";
import { withE2fsprogs } from "./formats/ext/e2fsprogs.ts";
import { bytesOf, isExt, RO_COMPAT, readSuperblock } from "./formats/ext/superblock.ts";
import { isFat } from "./formats/fat/layout.ts";
import { FatTree } from "./formats/fat/tree.ts";

const BLOCK = 4096;
const NO_CHECKSUM = "0".repeat(64);

/** An output with its block map. The map is whole before the image appears, and appears only after it. */
export function withBlockMap(output: Output, name: string): Output {
  const existing = statSync(name, { throwIfNoEntry: false });
  if (name === "-" || name === "" || (existing && !existing.isFile()))
    throw new UsageError(`--bmap ${quoted(name)} is no file`, "name the file to write, such as OUT.bmap");
  const path = existing ? realpathSync(name) : resolve(name);
  accessSync(dirname(path), constants.W_OK);
  return new Output(output.name, (fill) =>
    replaceFile(name, path, existing, ({ fd }) =>
      output.file(async (target) => {
        await fill(target);
        const text = await step("making the block map", () => blockMap(new HostFile("the output", target)));
        await naming(name, async () => {
          writeFileSync(fd, text);
          fsyncSync(fd);
        });
      }),
    ),
  );
}

/** A block map in version 2.0 of bmaptool's format. It lists every block that is not wholly unused. */
async function blockMap(image: Bytes): Promise<string> {
  const ranges: Range[] = [];
  for (const [start, end] of subtract([[0, image.size]], await unusedRanges(image))) {
    const blocks: Range = [Math.floor(start / BLOCK), Math.ceil(end / BLOCK)];
    const before = ranges.at(-1);
    if (before && before[1] >= blocks[0]) before[1] = blocks[1];
    else ranges.push(blocks);
  }
  const lines = await withProgress(`mapping ${image.name}`, async () => {
    const made: string[] = [];
    for (const [first, end] of ranges) {
      const hash = createHash("sha256");
      await copyPieces(image, [[first * BLOCK, Math.min(end * BLOCK, image.size)]], async (bytes) => {
        hash.update(bytes);
      });
      const blocks = end - first === 1 ? first : `${first}-${end - 1}`;
      made.push(`        <Range chksum="${hash.digest("hex")}"> ${blocks} </Range>\n`);
    }
    return made;
  });
  const text = `<?xml version="1.0" ?>
<bmap version="2.0">
    <ImageSize> ${image.size} </ImageSize>
    <BlockSize> ${BLOCK} </BlockSize>
    <BlocksCount> ${Math.ceil(image.size / BLOCK)} </BlocksCount>
    <MappedBlocksCount> ${ranges.reduce((sum, [first, end]) => sum + end - first, 0)} </MappedBlocksCount>
    <ChecksumType> sha256 </ChecksumType>
    <BmapFileChecksum> ${NO_CHECKSUM} </BmapFileChecksum>
    <BlockMap>
${lines.join("")}    </BlockMap>
</bmap>
`;
  return text.replace(NO_CHECKSUM, createHash("sha256").update(text).digest("hex"));
}

/**
 * The parts of a filesystem or disk image whose bytes nothing reads before it has written them. Neither zeros nor the
 * file's holes are a sign of that: a journal, an inode table or a boot loader may need its zeros.
 */
async function unusedRanges(image: Bytes): Promise<Range[]> {
  if (!isDisk(image)) return unusedIn(new Volume(image));
  const volumes = (await readPartitions(image, [])).map(({ volume }) => volume);
  // A hash tree covers free blocks too, and doesn't say whose.
  const hashed = Math.min(...volumes.map((volume) => readHashTree(volume)?.dataBytes ?? Number.POSITIVE_INFINITY));
  const overlaps = (a: Volume, b: Volume): boolean =>
    a !== b && a.start < b.start + b.size && b.start < a.start + a.size;
  const found: Range[][] = [];
  for (const volume of volumes) {
    if (volume.size < hashed && !volumes.some((other) => overlaps(volume, other))) found.push(await unusedIn(volume));
  }
  // The ends of the unpartitioned rest are written, to clear what an earlier table or RAID left on the card.
  const rest: Range = [Math.max(...volumes.map(({ start, size }) => start + size)) + MIB, image.size - MIB];
  return [...found.flat(), ...(rest[0] < rest[1] && !(await holdsData(image, [rest])) ? [rest] : [])];
}

async function unusedIn(volume: Volume): Promise<Range[]> {
  try {
    if (isExt(volume)) return await freeInExt(volume);
    // Another filesystem may have been made over a FAT and left its boot sector.
    return isFat(volume) && foreignFormat(volume)?.what.includes("FAT") ? await freeInFat(volume) : [];
  } catch (error) {
    // What can't be read is written whole.
    if (error instanceof Refusal && /^(damaged|unsupported)-image$/.test(error.code)) return [];
    throw error;
  }
}

async function freeInExt(volume: Volume): Promise<Range[]> {
  const superblock = readSuperblock(volume);
  if (superblock.unclean || superblock.roCompat & (RO_COMPAT.shared | RO_COMPAT.readOnly)) return [];
  const end = volume.start + bytesOf(superblock);
  if (await isFollowed(volume, end)) return [];
  const free = await withE2fsprogs(volume, async (tools) =>
    (await tools.problem({ butQuotas: true })) ? [] : tools.freeRanges(superblock),
  );
  return free.map(([first, last]) => [first, Math.min(last, end)]);
}

async function freeInFat(volume: Volume): Promise<Range[]> {
  const { table } = new FatTree(volume);
  if (await isFollowed(volume, volume.start + table.geometry.bytes)) return [];
  return table.free().map(([first, last]) => [volume.start + first, volume.start + last]);
}

/** A hash tree, a signature or a RAID's superblock after a filesystem makes every block of it count. */
function isFollowed({ input, start, size }: Volume, end: number): Promise<boolean> {
  return holdsData(input, [[end, start + size]]);
}
