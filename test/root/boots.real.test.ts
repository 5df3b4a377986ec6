import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { kernelVersion, kmodtrim, realRoot } from "../support/kmodtrim.ts";
import { bootKernel } from "../support/qemu.ts";
import { fixture, scratch, sh } from "../support/system.ts";
import { put } from "../support/tree.ts";

let root;
beforeAll(async () => {
  root = await realRoot();
  const { status, stderr } = await kmodtrim(["prune", root, "--keep", "vfat", "--initramfs"]);
  expect({ status, stderr }).toEqual({ status: 0, stderr: expect.stringMatching(/^warning: .*fall-back.*\n$/) });
});

test("after --keep vfat --initramfs, check passes and a second prune changes nothing", async () => {
  const { ok, findings } = JSON.parse((await kmodtrim(["check", root, "--json"])).stdout);
  expect({ ok, findings: findings.filter(({ kind }) => kind !== "firmware") }).toEqual({ ok: true, findings: [] });
  expect((await kmodtrim(["prune", root, "--initramfs"])).stdout).toContain("Nothing to change.");
});

/** Each disk's label, the name of its node, and QEMU's devices for it. */
const DISKS = [
  ["virtio", "vda", ["virtio-blk-pci,drive=virtio"]],
  ["NVMe", "nvme0n1", ["nvme,serial=1,drive=NVMe"]],
  ["SATA", "sd[ab]", ["ide-hd,drive=SATA"]],
  ["USB", "sd[ab]", ["qemu-xhci", "usb-storage,drive=USB"]],
];

/** It runs only if the initramfs has mounted the slowest disk. It has no modules of its own to reach the others by. */
const INIT = `#!/bin/busybox sh
/bin/busybox --install -s /bin
for label in virtio NVMe SATA; do
  until node=$(findfs LABEL=$label); do sleep 0.2; done
  mount -r $node /mnt/$label
done
while read -r node folder type _; do [ ! -f $folder/label ] || echo "$(cat $folder/label) on $node as $type"; done </proc/mounts
reboot -f
`;

describe("and its kernel and initramfs", () => {
  let guest;

  beforeAll(async () => {
    const qemu = [];
    for (const [label, , devices] of DISKS) {
      const folder = join(scratch(), "small");
      put(folder, { "sbin/init": INIT, label });
      await sh(
        `cd "$1"; mkdir -p bin dev proc run sys mnt/{virtio,NVMe,SATA}; install "$2" bin/busybox
        mke2fs -q -t ext4 -L "$3" -d . "$1.ext4" 16M`,
        ...[folder, join(await fixture("busybox"), "amd64"), label],
      );
      qemu.push("-drive", `file=${folder}.ext4,format=raw,if=none,id=${label}`);
      qemu.push(...devices.flatMap((each) => ["-device", each]));
    }
    const [kernel, initrd] = ["vmlinuz", "initrd.img"].map((name) => join(root, `boot/${name}-${kernelVersion(root)}`));
    const append = "root=LABEL=USB rw mitigations=off fsck.mode=skip";
    guest = await bootKernel({ machine: "q35", kernel, initrd, append, qemu });
  });

  test.for(DISKS)("mount a disk on %s", ([label, node]) => {
    expect(guest.console).toMatch(new RegExp(`^${label} on /dev/${node} as ext4$`, "m"));
  });
});
