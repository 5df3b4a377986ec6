import type { Refusal } from "../../../support/errors.ts";
import { type Bytes, unsupported } from "../../bytes/bytes.ts";
import { VERITY_MAGIC } from "./signed.ts";

/** A format that kmodtrim knows only well enough to name. */
export interface Foreign {
  what: string;
  /** What blkid calls it, for what a system may mount from a partition. */
  type?: string;
  wayRound: string;
  matches(volume: Bytes): boolean;
}

const at =
  (offset: number, ...magics: string[]) =>
  (volume: Bytes): boolean =>
    magics.some((magic) => volume.has(offset, magic));

const MOUNT = "mount it and prune the mounted folder";
const before = (tool: string): string => `prune the root folder before ${tool} packs it`;
const convert = (format: string): string =>
  `convert it with qemu-img convert -f ${format} -O raw, prune that, and convert it back`;

/** These wrap a disk or look like one, so they are told first. */
export const CONTAINERS: readonly Foreign[] = [
  { what: "a VMDK image", matches: at(0, "KDMV", "# Disk DescriptorFile"), wayRound: convert("vmdk") },
  { what: "a VDI image", matches: at(64, "\x7f\x10\xda\xbe"), wayRound: convert("vdi") },
  { what: "a VHDX image", matches: at(0, "vhdxfile"), wayRound: convert("vhdx") },
  { what: "a VHD image", matches: at(0, "conectix"), wayRound: convert("vpc") },
  {
    what: "an Android sparse image",
    matches: at(0, "\x3a\xff\x26\xed"),
    wayRound: "convert it with simg2img, prune that, and convert it back with img2simg",
  },
  {
    what: "a LUKS volume",
    type: "crypto_LUKS",
    matches: at(0, "LUKS\xba\xbe"),
    wayRound: `prune the filesystem before it is encrypted, or open it with cryptsetup, ${MOUNT}`,
  },
];

const CONTENTS: readonly Foreign[] = [
  {
    what: "an LVM physical volume",
    matches: (volume) => [0, 512, 1024, 1536].some((offset) => volume.has(offset, "LABELONE")),
    wayRound: `activate the root's logical volume, ${MOUNT}`,
  },
  {
    what: "a dm-verity hash tree",
    matches: at(0, VERITY_MAGIC),
    wayRound: "prune the filesystem before its hash tree is made",
  },
  {
    what: "a btrfs filesystem",
    type: "btrfs",
    matches: at(0x10040, "_BHRfS_M"),
    wayRound: `${before("mkfs.btrfs --rootdir")}, or ${MOUNT}`,
  },
  { what: "a UBI image", matches: at(0, "UBI#"), wayRound: before("mkfs.ubifs") },
  { what: "a UBIFS filesystem", matches: at(0, "\x31\x18\x10\x06"), wayRound: before("mkfs.ubifs") },
  { what: "an XFS filesystem", type: "xfs", matches: at(0, "XFSB"), wayRound: MOUNT },
  { what: "an F2FS filesystem", type: "f2fs", matches: at(1024, "\x10\x20\xf5\xf2"), wayRound: MOUNT },
  { what: "a JFFS2 filesystem", matches: at(0, "\x85\x19", "\x19\x85"), wayRound: before("mkfs.jffs2") },
  {
    what: "a cramfs filesystem",
    matches: (volume) => [16, 528].some((offset) => volume.has(offset, "Compressed ROMFS")),
    wayRound: before("mkfs.cramfs"),
  },
  {
    what: "a FAT filesystem",
    matches: (volume) => at(54, "FAT12", "FAT16")(volume) || volume.has(82, "FAT32"),
    wayRound: "name the root filesystem, which has /lib/modules",
  },
  {
    what: "a U-Boot image",
    matches: at(0, "\x27\x05\x19\x56", "\xd0\x0d\xfe\xed"),
    wayRound: "prune the initramfs or filesystem in it by itself, then wrap it again with mkimage",
  },
  {
    what: "a cpio archive in an old format that no kernel reads",
    matches: at(0, "070707", "\xc7\x71"),
    wayRound: "pack it with cpio -H newc",
  },
  {
    what: "a Debian package",
    matches: at(0, "!<arch>\ndebian-binary"),
    wayRound:
      "to plan a kernel package against your image, run kmodtrim repack PACKAGE --for IMAGE --dry-run; or unpack it with dpkg-deb -x and name the folder",
  },
  {
    what: "an RPM package",
    matches: at(0, "\xed\xab\xee\xdb"),
    wayRound: "install it in the root and prune that, or unpack it with rpm2cpio and name the folder",
  },
  // One of a fixed size is a raw image and then a footer, and is read as that if it can be.
  { what: "a VHD image", matches: (volume) => volume.has(volume.size - 512, "conectix"), wayRound: convert("vpc") },
  { what: "a zip archive", matches: at(0, "PK\x03\x04"), wayRound: "unzip it and name the image in it" },
];

/** The endings of names that stand for formats that are not in the list of formats. */
export const FOREIGN_ENDING = /\.(qcow2|vmdk|vdi|vhdx?|simg|btrfs|ubi(fs)?|xfs|f2fs|jffs2|cramfs|zip|deb)$/;

export function foreignFormat(
  volume: Bytes,
  among: readonly Foreign[] = [...CONTAINERS, ...CONTENTS],
): Foreign | undefined {
  return among.find(({ matches }) => matches(volume));
}

export function foreignRefusal(name: string, { what, wayRound }: Foreign): Refusal {
  return unsupported(`${name} is ${what}, which kmodtrim can't read or rewrite`, wayRound);
}
