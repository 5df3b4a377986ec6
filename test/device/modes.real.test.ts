import { readFileSync, readlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { prune } from "../../src/index.ts";
import { fixtureKernel } from "../support/busybox-guest.ts";
import { hostFile } from "../support/hardware.ts";
import { inChroot, kernelVersion, LSMOD, realRoot } from "../support/kmodtrim.ts";
import { bootKernel } from "../support/qemu.ts";
import { checkout, scratch, sh } from "../support/system.ts";
import { bareInitramfs, bootRoot } from "../support/systemd-guest.ts";
import { put } from "../support/tree.ts";
import { upgradeKernels } from "../support/upgrade.ts";
import { busyboxSystem } from "./busybox-system.ts";

/** Of the kernel's log, since a terminal gets the line too. */
const loggedIn = (output, what) =>
  Array.from(
    output.matchAll(new RegExp(`] kmodtrim: the module (\\w+) ${what}.*: kmodtrim-restore \\1$`, "gm")),
    ([, name]) => name,
  ).sort();

/** It leaves nothing loaded, so only the rehearsal's list can tell of it. */
const WORK = `mount -t vfat /dev/vdb /mnt; cat /mnt/hello.txt; umount /mnt; rmmod vfat fat
insmod "$(modinfo -n minix)"; rmmod minix
`;
const REHEARSAL = `${WORK}modprobe vfat; udevadm settle; rmmod vfat fat
dmesg | grep kmodtrim:; sh /capture.sh
`;
const UNDER_BLOCK = `uname -r; systemctl --failed --no-legend --plain | cut -d ' ' -f 1
${WORK}
ls /sys/module/virtio_rng/initstate
if ls /sys/module/e1000 2>/dev/null || ip link add name left type veth || modprobe btrfs; then exit 1; fi
kmodtrim-restore veth; ip link add name left type veth; echo the link is there
dmesg | grep kmodtrim:
`;

test("under systemd: rehearse, capture and block; then upgrade the kernel, boot, work, fail, restore and work", async () => {
  const root = await realRoot("upgrade12", {
    "etc/initramfs-tools/conf.d/small": "MODULES=list\nCOMPRESSLEVEL=1\n",
    "etc/initramfs-tools/modules": "virtio_pci\nvirtio_blk\next4\n",
  });
  const folder = scratch();
  await sh(`cd "$1"; mkfs.vfat -C card.img 1024; echo "read from the card" | mcopy -i card.img - ::hello.txt`, folder);
  const qemu = ["-drive", `file=${folder}/card.img,format=raw,if=virtio`, "-device", "virtio-rng-pci"];
  await prune(root, { lsmod: [LSMOD], mode: "rehearse" });
  put(root, { "capture.sh": readFileSync(join(checkout, "templates/capture.sh")) });
  const rehearsal = await bootRoot(root, REHEARSAL, { qemu, initrd: await bareInitramfs(root) });
  expect([rehearsal.state, rehearsal.status], rehearsal.output).toEqual(["running", 0]);
  const loaded = loggedIn(rehearsal.output, "was loaded");
  expect(loaded).toEqual(["fat", "minix", "nls_ascii", "nls_cp437", "vfat", "virtio_rng"]);

  await sh(`cd "$1"; rm capture.sh guest-test.sh etc/systemd/system/{,*/}guest-test.service`, root);
  await prune(root, { profile: [hostFile("guest.profile", rehearsal.output)], mode: "block" });
  const [older, { later }] = [kernelVersion(root), await upgradeKernels()];
  await sh(`cp "$2" "$1/later.deb"`, root, later.deb);
  const upgrade = await inChroot(
    root,
    `dpkg --force-unsafe-io -i /later.deb; rm -r /later.deb /lib/modules/${older}; lsinitramfs /boot/initrd.img-${later.version}`,
  );
  expect(upgrade, upgrade.stderr).toMatchObject({ status: 0, stdout: expect.not.stringContaining("kmodtrim") });
  expect(readlinkSync(join(root, "vmlinuz"))).toContain(later.version);

  put(root, { "etc/modules-load.d/later.conf": "bridge\n" });
  const { output, status } = await bootRoot(root, UNDER_BLOCK, { qemu: [...qemu, "-device", "e1000,romfile="] });
  expect(status, output).toBe(0);
  expect(output).toMatch(new RegExp(`^${later.version}\nsystemd-modules-load.service\nread from the card\n`));
  expect(output).toContain(`restored to kernel ${later.version}: veth\nthe link is there\n`);
  expect(loggedIn(output, "was asked for"), output).toEqual(["bridge", "btrfs", "e1000", "veth"]);
});

/** This runs in the start-up script, just after that has mounted /run. */
const EARLY = `mount -t proc proc /proc; mount -t sysfs sys /sys; mount -t devtmpfs dev /dev; mount -t tmpfs run /run
dmesg -n 1; echo; sh /early`;
const LATE = `until [ -e /run/kmodtrim-watch/scanned ]; do sleep 1; done
grep kmodtrim /proc/mounts
/sbin/modprobe dummy 2>/dev/null || echo dummy fails
ip link add name left type veth 2>/dev/null || echo veth fails
kmodtrim-restore veth && ip link add name left type veth && echo veth works
cp /rehearsal /usr/lib/kmodtrim/kept; kmodtrim-watch scan
/sbin/insmod /lib/modules/*/kernel/fs/minix/minix.ko
until grep -q minix /var/lib/kmodtrim/missed; do sleep 1; done
dmesg | grep kmodtrim:
reboot -f`;

test("under busybox's init: a block holds from the first script on and is lifted, and a rehearsal needs no udev", async () => {
  const kernel = await fixtureKernel("debian12");
  const root = await busyboxSystem({
    "etc/inittab": "::sysinit:/etc/init.d/rcS\n::once:/bin/sh /late\n",
    "etc/init.d/rcS": `#!/bin/sh\n${EARLY}\n`,
    init: { link: "bin/busybox" },
  });
  await sh(
    `mkdir -p "$1/lib/modules/$3"; cd "$2"; mknod "$1/dev/console" c 5 1; mknod "$1/dev/kmsg" c 1 11
    cp --parents kernel/drivers/net/{dummy,veth,ifb}.ko kernel/fs/minix/minix.ko modules.builtin* "$1/lib/modules/$3"
    cd "$1/lib/modules/$3"; find kernel -name '*.ko' >modules.order; depmod -b "$1" "$3"`,
    ...[root, kernel.modules, kernel.version],
  );
  await prune(root, { keep: ["ifb"], mode: "rehearse" });
  const rehearsal = readFileSync(join(root, "usr/lib/kmodtrim/kept"));
  await prune(root, { mode: "block" });
  put(root, {
    rehearsal,
    late: LATE,
    early: "/sbin/modprobe dummy 2>/dev/null || echo early dummy fails; /sbin/modprobe ifb && echo ifb loads\n",
  });
  await sh('cd "$1" && find . | cpio --quiet -o -H newc >"$1.cpio"', root);
  const { console } = await bootKernel({ kernel: kernel.image, initrd: `${root}.cpio`, timeout: 200 });
  expect(console).toContain(
    `early dummy fails\nifb loads\ndummy fails\nveth fails\nrestored to kernel ${kernel.version}: veth\nveth works\n`,
  );
  expect([loggedIn(console, "was asked for"), loggedIn(console, "was loaded")], console).toEqual([
    ["dummy", "veth"],
    ["minix"],
  ]);
});
