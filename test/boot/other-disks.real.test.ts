import { join } from "node:path";
import { expect, test } from "vitest";
import { adaptFstab } from "../../src/verify/boot/fstab.ts";
import { otherDisksOf } from "../../src/verify/boot/other-disks.ts";
import { scratch, sh } from "../support/system.ts";

const uuid = (digit) => `${digit.repeat(8)}-1234-4234-8234-123456789abc`;

test("the guest's fstab keeps a disk's own devices, and loses those of other disks", async () => {
  const disk = join(scratch(), "disk.img");
  await sh(
    `PATH=$PATH:/usr/sbin:/sbin; truncate -s 12M "$1"; truncate -s 1M "$1.swap"
    printf 'label-id: 0xabcd1234\\n,4M\\n,4M\\n,1M\\n' | sfdisk -q "$1"
    mke2fs -q -U "$2" -L data -E offset=5242880 "$1" 4M
    mkswap -q -U "$3" "$1.swap"; dd if="$1.swap" of="$1" bs=1M seek=9 conv=notrunc status=none`,
    ...[disk, uuid("1"), uuid("2")],
  );
  const own = [`UUID=${uuid("1")}`, `UUID=${uuid("2")}`, "LABEL=data", "PARTUUID=abcd1234-02", "tmpfs"];
  const others = [`UUID=${uuid("3")}`, "LABEL=backup", "PARTUUID=11111111-02", "/dev/sdb1", "/dev/sda7", "/dev/md0"];
  const lines = (sources) => sources.map((source) => `${source} /mnt auto defaults`);
  const layout = { root: "/dev/vda1", disk: "/dev/vda", isElsewhere: await otherDisksOf(disk) };
  const { text, leftOut } = adaptFstab(["/dev/sda1 / ext4", ...lines([...own, ...others])].join("\n"), layout);
  expect(text.trim().split("\n").slice(1)).toEqual(lines(own));
  expect(leftOut).toHaveLength(others.length);
});
