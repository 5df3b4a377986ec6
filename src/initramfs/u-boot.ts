import { crc32 } from "node:zlib";
import { damaged } from "../image/formats/cpio/newc.ts";
import { U_BOOT_HEADER_BYTES } from "../system/initramfs-files.ts";

/** Where the header that `mkimage -T ramdisk` writes has its fields, which are big-endian. */
const AT = { headerSum: 4, size: 12, dataSum: 24 };

function headerSum(header: Buffer): number {
  return crc32(Buffer.from(header).fill(0, AT.headerSum, AT.headerSum + 4));
}

/** U-Boot would refuse a file whose sums are wrong, and new sums must not hide that. */
export function checkUBootImage(file: Buffer, archive: Buffer, source: string): void {
  if (headerSum(file.subarray(0, U_BOOT_HEADER_BYTES)) !== file.readUInt32BE(AT.headerSum))
    throw damaged(source, "its U-Boot header has a wrong checksum");
  if (archive.length !== file.readUInt32BE(AT.size) || crc32(archive) !== file.readUInt32BE(AT.dataSum))
    throw damaged(source, "its data doesn't match the checksum in its U-Boot header");
}

/** Another archive behind the header of `file`, which keeps its name, time, addresses and architecture. */
export function withUBootHeader(file: Buffer, archive: Buffer): Buffer {
  const header = Buffer.from(file.subarray(0, U_BOOT_HEADER_BYTES));
  header.writeUInt32BE(archive.length, AT.size);
  header.writeUInt32BE(crc32(archive), AT.dataSum);
  header.writeUInt32BE(headerSum(header), AT.headerSum);
  return Buffer.concat([header, archive]);
}
