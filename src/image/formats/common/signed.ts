import type { Refusal } from "../../../support/errors.ts";
import { MIB } from "../../../support/limits.ts";
import { someOf } from "../../../support/text.ts";
import type { Warn } from "../../../support/warnings.ts";
import { type Bytes, unsupported } from "../../bytes/bytes.ts";

export const VERITY_MAGIC = "verity\0\0";
const AVB_FOOTER_BYTES = 64;

export function verityRefusal(name: string, evidence: string): Refusal {
  return unsupported(
    `${name} is protected by dm-verity (${evidence}), and would not mount once changed`,
    "prune the filesystem before its hash tree is made",
  );
}

/** Refuses a filesystem, ending at `end`, that has its hash tree after it. */
export function refuseAppendedVerity(volume: Bytes, end: number): void {
  // Builders pad the filesystem before they append the tree, most to 4 KiB and some to a whole MiB.
  if (volume.read(end, 4 * MIB).includes(VERITY_MAGIC)) throw verityRefusal(volume.name, "a hash tree follows it");
  if (volume.has(volume.size - AVB_FOOTER_BYTES, "AVBf")) {
    throw verityRefusal(volume.name, "it has an Android Verified Boot footer");
  }
}

/** The size of the data that a hash partition covers; undefined for any other volume. */
export function verityDataBytes(volume: Bytes): number | undefined {
  const header = volume.read(0, 80);
  if (header.length < 80 || !volume.has(0, VERITY_MAGIC)) return undefined;
  return header.readUInt32LE(64) * Number(header.readBigUInt64LE(72));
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
