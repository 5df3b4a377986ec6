import { createHash } from "node:crypto";
import { withProgress } from "../support/progress.ts";
import type { Input } from "./bytes/bytes.ts";
import { type Range, subtract } from "./bytes/copying.ts";
import { copyPieces } from "./bytes/pieces.ts";

const BLOCK = 4096;
const NO_CHECKSUM = "0".repeat(64);

/** A block map in version 2.0 of bmaptool's format. It lists every block that is not wholly within `unused`. */
export async function blockMap(image: Input, unused: readonly Range[]): Promise<string> {
  const ranges: Range[] = [];
  for (const [start, end] of subtract([[0, image.size]], unused)) {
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
