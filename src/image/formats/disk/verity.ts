import { isZero } from "../../bytes/ranges.ts";
import type { Verity } from "../../tree/storage.ts";
import { appendedVerity, readHashTree } from "../common/signed.ts";
import { isSwap, type Partition } from "./partitions.ts";
import { hasRole } from "./roles.ts";

/** What protects a partition whose filesystem ends at `usedBytes`: a hash tree after that, or in another partition. */
export function verityOf(data: Partition, usedBytes: number, partitions: readonly Partition[]): Verity | undefined {
  const holder = partitions.find((each) => each !== data && covers(each, data, usedBytes, partitions));
  if (!holder) return appendedVerity(data.volume, usedBytes);
  return { sign: `partition ${holder.volume.partition} is a hash tree`, hash: readHashTree(holder.volume)?.hash };
}

/** One may be made with no superblock. An empty one waits for an update. */
export const isHashTree = (partition: Partition): boolean =>
  readHashTree(partition.volume) !== undefined ||
  (roleCovered(partition) !== undefined && !isZero(partition.volume.read(0, 4096)));

/** Swap, a hash tree, the signature of one and an empty partition are known to hold none. */
export function mayHoldFiles(partition: Partition): boolean {
  const { volume } = partition;
  return (
    !isSwap(volume) && !isHashTree(partition) && !volume.has(0, '{"rootHash"') && !isZero(volume.read(0, 128 * 1024))
  );
}

const roleCovered = (hashes: Partition): "root" | "usr" | undefined =>
  (["root", "usr"] as const).find((role) => hasRole(hashes, `${role}-verity`));

/** A hash tree doesn't say which data it covers, so its partition's type tells, or else the size of that data. */
function covers(hashes: Partition, data: Partition, usedBytes: number, partitions: readonly Partition[]): boolean {
  if (!isHashTree(hashes)) return false;
  const role = roleCovered(hashes);
  if (role && partitions.some((each) => hasRole(each, role))) return hasRole(data, role);
  const covered = readHashTree(hashes.volume)?.dataBytes;
  if (covered === undefined) return !hasRole(data, "esp") && !hasRole(data, "xbootldr");
  // veritysetup leaves out a last block that is not whole.
  if (covered + 4096 <= usedBytes || covered > data.volume.size) return false;
  const isExact = covered === data.volume.size || covered === usedBytes;
  return isExact || !partitions.some((other) => other !== hashes && other.volume.size === covered);
}
