import { Refusal } from "../../../support/errors.ts";
import { MIB } from "../../../support/limits.ts";
import { shellWord } from "../../../support/text.ts";
import type { Input } from "../../bytes/bytes.ts";
import { isZero, type Range, subtract } from "../../bytes/copying.ts";
import { holesOf } from "../../bytes/ranges.ts";
import { foreignFormat } from "../common/foreign.ts";
import { verityDataBytes } from "../common/verity.ts";
import { isExt, RO_COMPAT, readSuperblock } from "../ext/superblock.ts";
import type { Partition } from "./partitions.ts";

const SECTOR = 512;

/** The partition that ends last, which need not have the highest number. */
export function lastPartition(partitions: readonly Partition[]): Partition {
  const endOf = ({ volume }: Partition): number => volume.start + volume.size;
  const last = partitions.reduce((a, b) => (endOf(b) > endOf(a) ? b : a));
  const other = partitions.find((each) => each !== last && endOf(each) > last.volume.start);
  if (!other) return last;
  throw new Refusal(
    "unsupported-image",
    `${last.volume.name} overlaps partition ${other.volume.partition}, so --shrink can't cut it down`,
    "mend the table with fdisk, or leave out --shrink",
  );
}

/** Why a partition must keep its size, as the end of a sentence about it; undefined if it need not. */
export function whyUnshrinkable({ volume, filesystem }: Partition, all: readonly Partition[]): string | undefined {
  if (!isExt(volume) || !filesystem?.canShrink) {
    const isSwap = [4096, 16384, 65536].some((page) => volume.has(page - 10, "SWAPSPACE2"));
    const content = isSwap ? "swap space" : (foreignFormat(volume)?.what ?? filesystem?.name ?? "unknown content");
    return `holds ${content}, and only ext2, ext3 and ext4 can be shrunk`;
  }
  const { blocks, blockSize, roCompat } = readSuperblock(volume);
  if (roCompat & (RO_COMPAT.shared | RO_COMPAT.readOnly)) return "was made to be read only";
  const covers = (bytes = 0): boolean => bytes >= blocks * blockSize && bytes <= volume.size;
  const hashes = all.find((other) => covers(verityDataBytes(other.volume)));
  return hashes && `is protected by the hash tree in partition ${hashes.volume.partition}`;
}

/** Refuses to cut off anything but zeros, erased flash and the `expected` ranges. */
export async function refuseDataIn(
  input: Input,
  range: Range,
  expected: readonly Range[],
  where: string,
): Promise<void> {
  if (range[0] >= range[1]) return;
  const holes = await holesOf(input.fd);
  const used = subtract([range], expected).filter((part) =>
    subtract([part], holes).some((stretch) => !isBlankIn(input, stretch)),
  );
  if (used.length === 0) return;
  const clear = (path: string): string =>
    used.map(([start, end]) => `fallocate -p -o ${start} -l ${end - start} ${shellWord(path)}`).join(" && ");
  throw new Refusal(
    "unsupported-image",
    `${input.name} has data ${where}, which --shrink would lose`,
    input.hint((path) => `if that is only left over from earlier use, clear it with ${clear(path)}`),
  );
}

function isBlankIn(input: Input, [start, end]: Range): boolean {
  for (let at = start; at < end; at += MIB) if (!isBlank(input.read(at, Math.min(MIB, end - at)))) return false;
  return true;
}

function isBlank(bytes: Buffer): boolean {
  if (isZero(bytes)) return true;
  const erased = Buffer.alloc(SECTOR, 0xff);
  for (let at = 0; at < bytes.length; at += SECTOR) {
    const sector = bytes.subarray(at, at + SECTOR);
    if (!isZero(sector) && !sector.equals(erased.subarray(0, sector.length))) return false;
  }
  return true;
}
