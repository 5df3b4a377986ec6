import { rootStatements } from "../../system/root-statements.ts";
import { type Context, crypto, family, guessed, may, must, type Need } from "../core/need.ts";
import { filesystemNeeds, LOOP, USUAL_ROOTS } from "./filesystems.ts";

const USUAL_HASHES = ["sha1", "sha256", "sha512"];
/** cryptsetup unlocks a key slot through the kernel's socket interface where its own library lacks the cipher. */
export const DM_CRYPT = [...must("dm-crypt"), ...may("net-pf-38", "algif_skcipher", "algif_hash")];
export const USUAL_CRYPT = [...DM_CRYPT, ...crypto("aes", "xts", "cbc", "ecb", "essiv", "hmac", ...USUAL_HASHES)];
export const VERITY = [...must("dm-verity"), ...crypto(...USUAL_HASHES)];
export const INTEGRITY = [...must("dm-integrity"), ...crypto("crc32c", "crc32", "hmac", ...USUAL_HASHES)];
export const RAID = family("md-level-*");

/** What systemd may need to mount an image file, whose filesystem only the file tells. */
export const DISK_IMAGE = guessed([...LOOP, ...may("fs-squashfs", "fs-erofs", "fs-ext4", "fs-overlay"), ...VERITY]);

/** A deployment as an erofs file below an overlay. */
export const COMPOSEFS = [...LOOP, ...must("fs-erofs", "fs-overlay"), ...crypto("sha256")];

/** A live system's root is a file on a disc or a stick, which may have a partition for what is to last. */
export function liveNeeds(context: Context, isDracuts: boolean): Need[] {
  return guessed([
    ...LOOP,
    ...filesystemNeeds("squashfs,erofs,overlay,iso9660,vfat,ext4", "", context),
    ...may("sr_mod", "sd_mod", "usb_storage", "uas"),
    // dracut writes to a snapshot unless it is told to use an overlay.
    ...(isDracuts ? may("dm_snapshot") : []),
  ]);
}

/** A sealed root, or a /usr of its own, is seldom on the filesystem of the machine that gave the evidence. */
export function untoldFilesystemNeeds(volume: "root" | "usr", context: Context): Need[] {
  const roots = rootStatements(context.system, context.catalog, []);
  const isTold = roots.every((root) => (volume === "root" ? root : root.usr)?.type);
  return isTold ? [] : guessed(filesystemNeeds(USUAL_ROOTS.join(","), "", context));
}

export function zramNeeds({ system, catalog }: Context, algorithms: readonly string[]): Need[] {
  return [
    ...must("zram"),
    ...crypto(system.kernelOption(catalog, "CONFIG_ZRAM_DEF_COMP") ?? "lzo-rle", ...new Set(algorithms)),
  ];
}
