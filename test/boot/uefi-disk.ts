import { made } from "../support/images.ts";
import { scratch } from "../support/system.ts";
import { put } from "../support/tree.ts";

const PACKERS = {
  ext4: 'truncate -s "$3"M root; mke2fs -q -t ext4 -L root -d "$1" root',
  verity: 'mke2fs -q -t ext4 -d "$1" root 4M; veritysetup format --hash-offset=4194304 root root',
  squashfs: 'mksquashfs "$1" root -quiet -no-progress -no-xattrs -comp zstd -Xcompression-level 1',
};

/** A GPT disk with these files on its ESP, and then the root. Both partitions have `mebibytes`. */
export async function uefiDisk(root, files, { filesystem = "ext4", mebibytes = 8 } = {}) {
  const esp = scratch();
  put(esp, files);
  const at = await made(
    `${PACKERS[filesystem]}
    mkfs.vfat -n ESP -C esp $(($3 * 1024)) >/dev/null; mcopy -s -i esp "$2"/* ::
    truncate -s $((2 * $3 + 2))M disk.raw
    printf 'label: gpt\\nsize=%sMiB,type=U\\nsize=%sMiB,name=root\\n' "$3" "$3" | sfdisk -q disk.raw
    dd if=esp of=disk.raw bs=1M seek=1 conv=notrunc,sparse status=none
    dd if=root of=disk.raw bs=1M seek=$(($3 + 1)) conv=notrunc,sparse status=none; rm esp root`,
    ...[root, esp, String(mebibytes)],
  );
  return at("disk.raw");
}
