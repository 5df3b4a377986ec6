import { MIB } from "../../../support/limits.ts";
import { someOf } from "../../../support/text.ts";
import type { Warn } from "../../../support/warnings.ts";
import { type Bytes, unsupported } from "../../bytes/bytes.ts";
import { alignUp } from "../../bytes/ranges.ts";
import type { Verity } from "../../tree/storage.ts";

export const VERITY_MAGIC = "verity\0\0";
const SECTOR = 512;
const AVB_FOOTER_BYTES = 64;

/** `verity` is absent for a filesystem that may be changed. */
export function refuseVerity(name: string, verity: Verity | undefined): void {
  if (!verity) return;
  throw unsupported(
    `${name} is protected by dm-verity (${verity.sign}), and would not mount once changed`,
    "prune the root before its hash tree is made: in mkosi.finalize, or before systemd-repart or veritysetup format runs",
  );
}

/** What protects a filesystem that ends at `end` and has its hash tree after it. */
export function appendedVerity(volume: Bytes, end: number): Verity | undefined {
  // Builders pad the filesystem before they append the tree, most to 4 KiB and some to a whole MiB.
  const first = alignUp(end, SECTOR);
  const tail = volume.read(first, 4 * MIB);
  for (let at = tail.indexOf(VERITY_MAGIC); at >= 0; at = tail.indexOf(VERITY_MAGIC, at + 1))
    if (at % SECTOR === 0) return { sign: "a hash tree follows it", hash: readHashTree(volume, first + at)?.hash };
  return volume.has(volume.size - AVB_FOOTER_BYTES, "AVBf")
    ? { sign: "it has an Android Verified Boot footer" }
    : undefined;
}

export const refuseAppendedVerity = (volume: Bytes, end: number): void =>
  refuseVerity(volume.name, appendedVerity(volume, end));

/** What the superblock of a hash tree says, if there is one at this place. */
export function readHashTree(volume: Bytes, at = 0): { dataBytes: number; hash?: string } | undefined {
  const header = volume.read(at, 80);
  if (header.length < 80 || !volume.has(at, VERITY_MAGIC)) return undefined;
  return {
    dataBytes: header.readUInt32LE(64) * Number(header.readBigUInt64LE(72)),
    hash: /^[\w-]+/.exec(header.toString("latin1", 32, 64))?.[0],
  };
}

/** IMA's hash or signature of the content, and EVM's of that and the inode. Neither fits a rewritten file. */
export const SIGNATURE_XATTRS = ["security.ima", "security.evm"];

/** `paths` are the rewritten files that had one. */
export function warnUnsigned(warn: Warn, imageName: string, paths: readonly string[]): void {
  if (paths.length === 0) return;
  warn(
    "stale-signature",
    `${imageName}: ${SIGNATURE_XATTRS.join(" and ")} no longer fit the rewritten ${someOf(paths, 3)}, and were ` +
      "dropped; sign the rewritten and the new files again with evmctl, or a device that appraises them can't read them",
  );
}
