import { test } from "vitest";
import { expectForeign } from "../support/images.ts";

test.for([
  ["a VMDK image.*qemu-img convert", "qemu-img create -q -f vmdk in 1M"],
  ["a VMDK image", "qemu-img create -q -f vmdk plain 1M; zstd -q plain -o in"],
  ["a VDI image", "qemu-img create -q -f vdi in 1M"],
  [
    "a LUKS volume",
    "truncate -s 20M in; echo key | cryptsetup -q luksFormat --pbkdf pbkdf2 --pbkdf-force-iterations 1000 in",
  ],
  ["a dm-verity hash tree", "truncate -s 1M data; veritysetup format data in"],
  ["a btrfs filesystem.*mkfs.btrfs --rootdir", "truncate -s 120M in; mkfs.btrfs -q in"],
  [
    "a UBI image",
    "echo x >v; printf '[v]\\nmode=ubi\\nimage=v\\nvol_id=0\\nvol_name=v\\n' >ini; ubinize -o in -p 128KiB -m 2048 ini",
  ],
  ["a UBIFS filesystem", "mkdir r; mkfs.ubifs -r r -m 2048 -e 124KiB -c 100 in"],
  ["a JFFS2 filesystem", "mkdir r; touch r/f; mkfs.jffs2 -r r -o in"],
  ["a FAT filesystem", "mkfs.vfat -C in 2048"],
  ["a cpio archive in an old format", "echo . | cpio --quiet -o -H odc >in"],
  ["a VHD image.*-f vpc", "qemu-img create -q -f vpc in 1M"],
  ["a VHD image", "qemu-img create -q -f vpc -o subformat=fixed in 1M"],
  ["a VHDX image", "qemu-img create -q -f vhdx in 1M"],
  ["an XFS filesystem.*mount it", "truncate -s 300M in; mkfs.xfs -q in"],
  ["an F2FS filesystem.*mount it", "truncate -s 64M in; mkfs.f2fs -q in"],
  ["a cramfs filesystem.*before mkfs.cramfs", "mkdir r; seq 9 >r/f; mkfs.cramfs r in"],
  ["a cramfs filesystem", "mkdir r; seq 9 >r/f; mkfs.cramfs -N big r in"],
  ["a cramfs filesystem", "mkdir r; seq 9 >r/f; mkfs.cramfs -p r in"],
  ["an Android sparse image.*simg2img", "mke2fs -q -t ext4 raw 4M; img2simg raw in"],
  ["a U-Boot image.*mkimage", "seq 999 | gzip >d; mkimage -A arm -O linux -T ramdisk -C gzip -d d in"],
  ["a U-Boot image", "seq 999 >d; mkimage -f auto -A arm -O linux -T kernel -C none -d d in"],
  ["a zip archive.*unzip", "seq 999 >f; zip -q in.zip f; mv in.zip in"],
  ["compressed with lz4, and is no initramfs", "tar -c -T /dev/null /etc/passwd | lz4 -l >in"],
])("is %s: %s", (row) => expectForeign(row));
