import { expect, test } from "vitest";
import { growthOf } from "../../src/operations/shrink-advice/advice.ts";
import { System } from "../../src/system/system.ts";
import { readImage } from "../support/images.ts";
import { scratch } from "../support/system.ts";
import { put } from "../support/tree.ts";

const LINUX = "0fc63daf-8483-4772-8e79-3d69d8477de4";
const ARM64_ROOT = "b921b045-1df0-41c3-af44-4c6f280d3fae";
const gpt = (type, earlier = 0, attributes = 0n) => ({ gpt: { type, earlier, attributes } });

const SYSTEMD = { "usr/lib/systemd/systemd": "" };
const GROWFS = { ...SYSTEMD, "etc/fstab": "LABEL=root / ext4 rw,x-systemd.growfs 0 1" };
const GROWROOT = { "usr/share/initramfs-tools/scripts/local-bottom/growroot": "" };
const repart = (type) => ({ "usr/bin/systemd-repart": "", "usr/lib/repart.d/50.conf": `[Partition]\nType=${type}` });
const CLOUD = {
  "usr/bin/cloud-init": "",
  "usr/bin/growpart": "",
  "etc/cloud/cloud.cfg": "cloud_init_modules:\n - growpart\n - resizefs\n",
};
const service = (name, lines) => ({
  [`usr/lib/systemd/system/${name}.service`]: lines,
  [`etc/systemd/system/basic.target.wants/${name}.service`]: { link: `/usr/lib/systemd/system/${name}.service` },
});
const ARMBIAN = {
  ...service("armbian-resize-filesystem", "[Service]\nExecStart=/usr/lib/armbian/resize start"),
  "usr/lib/armbian/resize":
    "#!/bin/bash\n[ -f /root/.no_rootfs_resize ] && exit\necho w | fdisk $disk\nresize2fs $part",
};
const PI_12 = {
  "boot/firmware/cmdline.txt": "rootwait init=/usr/lib/raspberrypi-sys-mods/firstboot\n",
  "usr/lib/raspberrypi-sys-mods/firstboot": "#!/bin/sh",
  "etc/init.d/resize2fs_once": "#!/bin/sh\nresize2fs $root",
  "etc/rc3.d/S01resize2fs_once": { link: "../init.d/resize2fs_once" },
};
const PI_13 = {
  "boot/firmware/cmdline.txt": "rootwait resize",
  "usr/share/initramfs-tools/scripts/local-premount/resize_early": "",
  ...service("rpi-resize", "[Unit]\nConditionFirstBoot=yes\nWants=systemd-growfs-root.service"),
};
const NOTHING = /nothing was found that enlarges partition 2 or its filesystem/;

async function growth(files, partition) {
  const root = scratch();
  put(root, files);
  return readImage(root, (image) =>
    growthOf(new System(image), { number: 2, point: "/", isLogical: false, ...partition }),
  );
}

test.for([
  ["cloud-initramfs-growroot enlarges partition 2, and x-systemd.growfs its", { ...GROWFS, ...GROWROOT }],
  ["systemd-repart enlarges partition 2, and x-systemd.growfs", { ...GROWFS, ...repart("root") }, gpt(ARM64_ROOT)],
  ["and the GPT's grow-fs flag its", { ...SYSTEMD, ...repart(ARM64_ROOT) }, gpt(ARM64_ROOT, 0, 1n << 59n)],
  ["cloud-init enlarges partition 2, and its filesystem", CLOUD],
  ["armbian-resize-filesystem.service enlarges partition 2, and its", ARMBIAN],
  ["firstboot in cmdline.txt enlarges partition 2, and /etc/rc3.d/S01resize2fs_once its", PI_12],
  ["resize in cmdline.txt enlarges partition 2, and rpi-resize.service its", PI_13],
  ["/etc/rc.local enlarges", { "etc/rc.local": "#!/bin/sh\ngrowpart /dev/sda 2; resize2fs /dev/sda2" }],
  [
    "grow.service enlarges",
    service("grow", "ExecStart=/bin/sh -c 'growpart /dev/sda 2; systemd-growfs /data'"),
    { point: "/data" },
  ],
])("the image grows: %s", async ([how, files, partition]) => {
  expect(await growth(files, partition)).toEqual({ grows: true, note: expect.stringContaining(how) });
});

test.for([
  [/run growpart .* on the partition at boot, and run resize2fs/, {}],
  [
    /growroot enlarges partition 2, but .*that, add x-systemd.growfs to the options of \/ /,
    { ...SYSTEMD, ...GROWROOT },
  ],
  [/that, install cloud-initramfs-growroot$/, { ...GROWFS, "usr/share/initramfs-tools/scripts/local": "" }],
  [/install systemd-repart, put the lines \[Partition\] and Type=0fc.* in a .conf file/, GROWFS, gpt(LINUX)],
  [/in each of 2 .conf files/, { ...GROWFS, ...repart("linux-generic") }, gpt(LINUX, 1)],
  [/nothing was found that enlarges partition 2;/, { ...GROWFS, ...repart("root") }, gpt(LINUX)],
  [/nothing was found that enlarges partition 2;/, { ...GROWFS, ...repart("root") }],
  [/on the extended partition and then on this one/, { ...GROWFS, ...GROWROOT }, { isLogical: true }],
  [/cloud-init enlarges the filesystem, but/, { ...CLOUD, "etc/cloud/cloud.cfg.d/9.cfg": "growpart:\n  mode: 'off'" }],
  [/enlarges partition 2, but nothing/, { ...PI_13, "etc/machine-id": "0123" }],
  [NOTHING, { ...GROWROOT, "etc/growroot-disabled": "" }],
  [NOTHING, { ...CLOUD, "etc/cloud/cloud-init.disabled": "" }],
  [NOTHING, { ...ARMBIAN, "root/.no_rootfs_resize": "" }],
  [NOTHING, { ...ARMBIAN, "etc/systemd/system/armbian-resize-filesystem.service": { link: "/dev/null" } }],
  [NOTHING, { ...GROWFS, ...CLOUD, ...ARMBIAN }, { point: "/data" }],
  [NOTHING, { "etc/rc.local": "#!/bin/sh\n# growpart; resize2fs", "etc/rc3.d/S01loop": { link: "S01loop" } }],
])("the image does not grow (%#): %s", async ([why, files, partition]) => {
  expect(await growth(files, partition)).toEqual({ grows: false, note: expect.stringMatching(why) });
});
