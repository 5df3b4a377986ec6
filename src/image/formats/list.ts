import { Refusal } from "../../support/errors.ts";
import type { Warn } from "../../support/warnings.ts";
import { type Bytes, unsupported } from "../bytes/bytes.ts";
import type { Format, Traits } from "../tree/storage.ts";
import { BUNDLES } from "./common/bundles.ts";
import { CONTAINERS, FOREIGN_ENDING, foreignFormat, foreignRefusal } from "./common/foreign.ts";
import { asFormat, type Filesystem } from "./common/volume.ts";
import { initramfsFormat } from "./cpio/storage.ts";
import { isDisk } from "./disk/partitions.ts";
import { erofs } from "./erofs/filesystem.ts";
import { ext } from "./ext/storage.ts";
import { squashfs } from "./squashfs/storage.ts";
import { tarFormat } from "./tar/storage.ts";
import { ukiFormat } from "./uki/storage.ts";

/** Each may be a file by itself or a partition. */
const FILESYSTEMS: readonly Filesystem[] = [squashfs, ext, erofs];

/** A GPT or MBR disk, read and changed as one tree: its root, with the other partitions in their places. */
const disk: Format = {
  name: "disk",
  endings: [".img", ".raw", ".wic"],
  hasPartitions: true,
  isRaw: true,
  canShrink: true,
  recognises: isDisk,
  open: async (input, options) => (await import("./disk/storage.ts")).openDisk(input, FILESYSTEMS, options),
};

const iso: Format = {
  name: "live ISO",
  endings: [".iso"],
  isRaw: true,
  recognises: (input) => input.has(0x8000, "\x01CD001"),
  open: async (input, options) => (await import("./iso/live.ts")).openLiveIso(input, FILESYSTEMS, options),
};

/**
 * An ISO comes before a disk, as it may have a partition table too. A disk comes before the filesystems: one that it
 * replaced may have left a superblock in front of its partitions.
 */
const FORMATS: readonly Format[] = [tarFormat, initramfsFormat, ukiFormat, iso, disk, ...FILESYSTEMS.map(asFormat)];

const isNamedBy = (name: string, { endings = [] }: Traits): boolean => endings.some((ending) => name.endsWith(ending));

/** Whether a file name's ending stands for a format: the input's `own`, or any other. */
export function namesFormat(name: string, own: Traits): boolean {
  return [own, ...FORMATS].some((format) => isNamedBy(name, format));
}

/** Warns when the name of the output promises another format than the input's, which it keeps. */
export function checkOutputName(output: string, format: Traits, warn: Warn): void {
  const name = output.replace(/\.t(gz|xz|zstd?|bz2?)$/, ".tar").replace(/\.(gz|xz|zstd?|bz2|lz4|lzo|lzma)$/, "");
  const [, packing] = /\.(lz4|lzo|lzma)$/.exec(output) ?? [];
  if (packing && !format.isInitramfs) {
    warn(
      "output-format",
      `${output} is not compressed with ${packing} whatever its name says, but as the input is; end it in .gz, .xz, .zst or .bz2`,
    );
  }
  if (isNamedBy(name, format) || !(namesFormat(name, format) || FOREIGN_ENDING.test(name))) return;
  warn(
    "output-format",
    `${output} keeps the input's format (${format.name}) whatever its name says, as kmodtrim converts nothing; ` +
      `give it the ending ${format.endings?.[0] ?? "of the input"}`,
  );
}

/** Tells the format from the content, never from the name. */
export function formatOf(input: Bytes): Format {
  const format = FORMATS.find((candidate) => candidate.recognises(input));
  // A virtual disk may look like a raw one. An archive may hold anything at any offset, so only a bundle's signs count.
  const foreign =
    foreignFormat(input, BUNDLES) ??
    (format ? format.hasPartitions && foreignFormat(input, CONTAINERS) : foreignFormat(input));
  if (foreign) throw foreignRefusal(input.name, foreign);
  if (format) return format;
  if (input.size === 0) throw new Refusal("damaged-image", `${input.name} is empty`, "make or fetch the image again");
  const known = FORMATS.map(({ name }) => name).join(", ");
  throw unsupported(`${input.name} is in no format that kmodtrim reads (${known})`, "unpack it and name the folder");
}
