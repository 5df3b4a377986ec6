import type { Image, ShrunkPartition } from "../../image/image.ts";
import type { PruneResult } from "../../support/results.ts";

export type Upgrade = Pick<PruneResult, "upgradeBytes" | "upgradeRoom">;

export interface Room {
  bytes: number;
  inodes: number;
}

/** A stock kernel package has 5,000 to 7,000 files and folders. */
const PACKAGE_INODES = 7000;
/** Debian's stock kernel packages have 50 to 110 MB. */
const DOWNLOAD_BYTES = 110e6;
/** An initramfs is built from its files and a plain archive of them, each over three times its size. */
const STAGING = { timesLarger: 6.4, inodes: 2000 };

/** What a kernel upgrade takes on one filesystem of an image. */
export function roomOn(image: Image, partition: ShrunkPartition | undefined, upgrade: Upgrade): Room {
  const { upgradeBytes, upgradeRoom } = upgrade;
  if (!upgradeBytes) return { bytes: 0, inodes: 0 };
  const holds = (folder: string): boolean => {
    const path = `${image.realPath(folder)}/`;
    const holder = image.mounts.findLast(({ point }) => path.startsWith(`${point}/`)) ?? image.raw;
    return holder?.partition === partition?.number;
  };
  if (holds("/lib/modules")) return { bytes: upgradeBytes, inodes: PACKAGE_INODES };

  const largest = (name: RegExp): number =>
    image
      .list("/boot")
      .reduce((most, each) => Math.max(most, name.test(each) ? (image.lstat(`/boot/${each}`)?.size ?? 0) : 0), 0);
  const initramfs = largest(/^initrd\.img-/);
  const unpacked = upgradeRoom?.way === "repack" ? upgradeBytes : (upgradeRoom?.stock ?? upgradeBytes);
  const shares: [folder: string, Room][] = [
    ["/var/cache/apt/archives", { bytes: Math.min(DOWNLOAD_BYTES, unpacked), inodes: 1 }],
    ["/var/tmp", { bytes: Math.ceil(initramfs * STAGING.timesLarger), inodes: initramfs && STAGING.inodes }],
    ["/boot", { bytes: largest(/^vmlinu[xz]-/) + largest(/^System\.map-/) + initramfs, inodes: 4 }],
  ];
  const own = shares.flatMap(([folder, room]) => (holds(folder) ? [room] : []));
  const total = (key: keyof Room): number => own.reduce((sum, room) => sum + room[key], 0);
  return { bytes: total("bytes"), inodes: total("inodes") };
}
