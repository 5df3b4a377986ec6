import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { kernelVersion, kmodtrim, realRoot } from "../support/kmodtrim.ts";
import { fixture, runGuest, scratch, sh } from "../support/system.ts";
import { put } from "../support/tree.ts";

/** It runs only if the initramfs has found and mounted the disk. */
const INIT = `#!/bin/busybox sh
/bin/busybox awk '$2 == "/" { print "root on " $1 " as " $3 }' /proc/mounts
/bin/busybox reboot -f
`;

let root;
let disk;
beforeAll(async () => {
  root = await realRoot();
  const { status, stderr } = await kmodtrim(["prune", root, "--keep", "vfat", "--initramfs"]);
  expect({ status, stderr }).toEqual({ status: 0, stderr: expect.stringMatching(/^warning: .*fall-back.*\n$/) });

  const folder = join(scratch(), "small");
  disk = `${folder}.ext4`;
  put(folder, { "sbin/init": INIT });
  await sh(
    `cd "$1"; mkdir bin dev proc run sys; install "$2" bin/busybox; mke2fs -q -t ext4 -L small -d . "$3" 16M`,
    folder,
    join(await fixture("busybox"), "amd64"),
    disk,
  );
});

test("after --keep vfat --initramfs, check passes and a second prune changes nothing", async () => {
  const { ok, findings } = JSON.parse((await kmodtrim(["check", root, "--json"])).stdout);
  expect({ ok, findings: findings.filter(({ kind }) => kind !== "firmware") }).toEqual({ ok: true, findings: [] });
  expect((await kmodtrim(["prune", root, "--initramfs"])).stdout).toContain("Nothing to change.");
});

test.for([
  ["virtio", "/dev/vda", ["virtio-blk-pci,drive=disk"]],
  ["NVMe", "/dev/nvme0n1", ["nvme,serial=1,drive=disk"]],
  ["SATA", "/dev/sda", ["ide-hd,drive=disk"]],
  ["USB", "/dev/sda", ["qemu-xhci", "usb-storage,drive=disk"]],
])("and its kernel and initramfs mount a root on %s", async ([, node, devices]) => {
  const version = kernelVersion(root);
  const log = join(scratch(), "console");
  await runGuest("timeout", [
    ...["--foreground", "240", "qemu-system-x86_64", "-M", "q35", "-m", "512", "-smp", "1"],
    ...["-nodefaults", "-nic", "none", "-display", "none", "-no-reboot", "-serial", `file:${log}`],
    ...[
      "-drive",
      `file=${disk},format=raw,if=none,id=disk,snapshot=on`,
      ...devices.flatMap((each) => ["-device", each]),
    ],
    ...["-kernel", join(root, `boot/vmlinuz-${version}`), "-initrd", join(root, `boot/initrd.img-${version}`)],
    ...["-append", "root=LABEL=small console=ttyS0 panic=-1 quiet mitigations=off cryptomgr.notests fsck.mode=skip"],
  ]);
  expect(readFileSync(log, "utf8")).toContain(`root on ${node} as ext4`);
});
