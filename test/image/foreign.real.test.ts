import { test } from "vitest";
import { expectForeign } from "../support/images.ts";

test.for([
  ["a qcow2 image.*qemu-img convert", "qemu-img create -q -f qcow2 in 1M"],
  ["a qcow2 image", "qemu-img create -q -f qcow2 plain 1M; zstd -q plain -o in"],
  ["a VMDK image", "qemu-img create -q -f vmdk in 1M"],
  ["a VDI image", "qemu-img create -q -f vdi in 1M"],
  [
    "a LUKS volume",
    "truncate -s 20M in; echo key | cryptsetup -q luksFormat --pbkdf pbkdf2 --pbkdf-force-iterations 1000 in",
  ],
  ["a dm-verity hash tree", "truncate -s 1M data; veritysetup format data in"],
  ["a btrfs filesystem.*mkfs.btrfs --rootdir", "truncate -s 120M in; mkfs.btrfs -q in"],
  ["an erofs filesystem.*before mkfs.erofs", "mkdir r; mkfs.erofs --quiet in r"],
  [
    "a UBI image",
    "echo x >v; printf '[v]\\nmode=ubi\\nimage=v\\nvol_id=0\\nvol_name=v\\n' >ini; ubinize -o in -p 128KiB -m 2048 ini",
  ],
  ["a UBIFS filesystem", "mkdir r; mkfs.ubifs -r r -m 2048 -e 124KiB -c 100 in"],
  ["a JFFS2 filesystem", "mkdir r; touch r/f; mkfs.jffs2 -r r -o in"],
  ["a FAT filesystem", "mkfs.vfat -C in 2048"],
  [
    "a unified kernel image.*ukify",
    "echo x >k; objcopy -I binary -O pei-x86-64 -B i386:x86-64 --rename-section .data=.linux k in",
  ],
  ["a cpio archive in an old format", "echo . | cpio --quiet -o -H odc >in"],
  ["compressed with lz4, and is no initramfs", "tar -c -T /dev/null /etc/passwd | lz4 -l >in"],
])("is %s: %s", (row) => expectForeign(row));
