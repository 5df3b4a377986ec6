import { LIMITS } from "../../support/limits.ts";
import type { Bytes } from "../bytes/bytes.ts";
import { type Output, scratchOutput } from "../bytes/output.ts";
import { damaged } from "../formats/cpio/newc.ts";
import type { Wrapper } from "../tree/storage.ts";

/** Loading node:zlib at the top would slow every plan. */
const crc32 = (bytes: Buffer): number => process.getBuiltinModule("node:zlib").crc32(bytes);

const HEADER_BYTES = 64;
/** Where the header has its fields, which are big-endian. */
const AT = { headerSum: 4, size: 12, dataSum: 24 };

/** The header that `mkimage -T ramdisk` writes. */
export const uBoot: Wrapper = {
  isInner: true,
  unwrap: async (file) => {
    if (file.size < HEADER_BYTES || !file.has(0, "\x27\x05\x19\x56")) return undefined;
    const header = file.read(0, HEADER_BYTES);
    const size = Math.min(header.readUInt32BE(AT.size), file.size - HEADER_BYTES);
    const bytes = file.part(file.name, [[HEADER_BYTES, file.size]], size);
    const wrap = (output: Output): Output => {
      checkSums(header, bytes);
      return scratchOutput(output.name, (content) => output.verbatim(withUBootHeader(header, content.whole())));
    };
    return { bytes, wrap };
  },
};

function headerSum(header: Buffer): number {
  return crc32(Buffer.from(header).fill(0, AT.headerSum, AT.headerSum + 4));
}

/** U-Boot would refuse a file whose sums are wrong, and new sums must not hide that. */
function checkSums(header: Buffer, content: Bytes): void {
  if (headerSum(header) !== header.readUInt32BE(AT.headerSum))
    throw damaged(content.name, "its U-Boot header has a wrong checksum");
  const sum = crc32(content.whole(LIMITS.initramfsBytes));
  if (content.size !== header.readUInt32BE(AT.size) || sum !== header.readUInt32BE(AT.dataSum))
    throw damaged(content.name, "its data doesn't match the checksum in its U-Boot header");
}

/** Other content behind a header, which keeps its name, time, addresses and architecture. */
export function withUBootHeader(old: Buffer, content: Buffer): Buffer {
  const header = Buffer.from(old);
  header.writeUInt32BE(content.length, AT.size);
  header.writeUInt32BE(crc32(content), AT.dataSum);
  header.writeUInt32BE(headerSum(header), AT.headerSum);
  return Buffer.concat([header, content]);
}
