import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { KMODTRIM, keptNames, kernelVersion, succeed } from "../support/kmodtrim.ts";
import { checkout, scratch, sh } from "../support/system.ts";
import { dumpTree, put } from "../support/tree.ts";
import { boot, bootJson, busyboxRoot, FILES_SHOWN, SHOW_FILES } from "./roots.ts";

// The cloud kernel has NVMe and ext4 built in, so it mounts a disk with no initramfs.
let root;
beforeAll(async () => {
  root = await busyboxRoot("kernel12-cloud", "dummy,bridge,veth,button,virtio_pci,virtio_net");
});

async function copyOfRoot(files = {}) {
  const copy = join(scratch(), "a, b");
  await sh('cp -a "$1" "$2"', root, copy);
  put(copy, files);
  return copy;
}

test("a folder boots unchanged, its requests are counted, and its profile teaches a prune", async () => {
  const image = await copyOfRoot({
    "etc/fstab": "/dev/mmcblk0p2 / f2fs defaults 0 1\nUUID=12AB-34CD /boot vfat defaults 0 2\n",
  });
  const profile = join(scratch(), "guest.profile");
  const before = await dumpTree(image);
  const script = [
    `\ufeff${SHOW_FILES}`,
    "for i in 1 2; do mount -t nonesuch none /mnt 2>/dev/null; done",
    "for i in 1 2 3; do /sbin/modprobe dummy; done; rmmod dummy",
    "/sbin/modprobe -q fuse; /sbin/modprobe -D xfs >/dev/null 2>&1; /sbin/modprobe veth",
    "sleep 1000 &",
    `echo ${"é€".repeat(500)}`,
    "echo '@kmodtrim end:'; printf 'no newline'",
  ].join("\r\n");
  const result = await bootJson(image, script, ["--save-profile", profile]);
  expect(result).toMatchObject({
    status: 0,
    schema: 1,
    passed: true,
    up: true,
    machine: "q35",
    root: "nvme",
    warnings: [],
  });
  expect(result.workload).toEqual({
    status: 0,
    output: [FILES_SHOWN, "é€".repeat(500), "@kmodtrim end:", "no newline"],
  });
  expect(result.requests).toEqual([
    { request: "dummy", count: 3, failed: 0, by: ["workload"], device: false },
    { request: "fs-nonesuch", count: 2, failed: 2, by: ["kernel"], cause: "absent", device: false },
    { request: "fuse", count: 1, failed: 1, by: ["workload"], cause: "pruned", device: false },
  ]);
  expect(result.notes).toEqual(["not mounted, as QEMU lacks their devices or servers: /boot"]);
  expect(await dumpTree(image)).toBe(before);
  const kept = await keptNames(image, "--reset", "--no-infer", "--profile", profile);
  expect(kept).toEqual(expect.arrayContaining(["dummy", "veth", "button"]));
  expect(kept).not.toContain("bridge");
});

test("an unprivileged user compares two tars, and gets the fewest names, without QEMU's drivers", async () => {
  const folder = scratch();
  const image = await copyOfRoot({
    "etc/inittab": "::sysinit:/etc/init.d/rcS\n::sysinit:/bin/sh /etc/coldplug",
    "etc/coldplug":
      "for alias in $(mount -t sysfs sys /sys; cat /sys/bus/acpi/devices/LNXPWRBN*/modalias); do /sbin/modprobe $alias; done",
  });
  await sh(
    `cd "$1"; chmod 755 .; echo x >"$2/etc/capable"; setcap cap_net_raw+ep "$2/etc/capable"
    tar -C "$2" --xattrs --xattrs-include='*' -czf whole.tar.gz .; cp -r "$(dirname "$3")" "$4/templates" "$4/package.json" .; cp "$5" node`,
    ...[folder, image, KMODTRIM, checkout, process.execPath],
  );
  const [whole, pruned] = [join(folder, "whole.tar.gz"), join(folder, "pruned.tar")];
  await succeed(["prune", whole, "-o", pruned, "--reset", "--no-infer", "--keep", "dummy"]);
  const asNobody = [
    "setpriv",
    "--reuid=65534",
    "--regid=65534",
    "--clear-groups",
    join(folder, "node"),
    join(folder, "dist/kmodtrim.cjs"),
  ];
  const script = `#!/bin/sh -e\n[ -f /etc/capable ]\n${SHOW_FILES}\nip link add br0 type bridge\nip link add type veth\n`;
  const { status, stdout, stderr } = await boot(pruned, script, ["--against", whole], asNobody);
  expect({ status, stderr }).toEqual({ status: 1, stderr: "" });
  expect(stdout).toContain(`workload: failed with status 2\n    | ${FILES_SHOWN}\n`);
  expect(stdout).toMatch(/rtnl-link-bridge +1 time, by kernel; a prune removed its module/);
  expect(stdout).toContain("the guest had no network card: the image is for other hardware");
  expect(stdout).toContain("loaded only for QEMU's hardware, so not counted: button\n");
  expect(stdout).toContain("\n  --keep bridge,veth\n");
});

test("a partitioned disk boots with its other partitions, and with a kernel from outside", async () => {
  const image = await copyOfRoot({ "etc/fstab": "dev /dev devtmpfs defaults 0 0\n/dev/sda1 /mnt ext4 defaults 0 0\n" });
  const folder = scratch();
  await sh(
    `cd "$1"; mkdir data; echo data >data/file; mv "$2"/boot/vmlinuz-* kernel; truncate -s 40M disk
    printf 'label: gpt\\n2048,8M\\n20480,28M\\n' | sfdisk -q disk
    mke2fs -q -t ext4 -d data -E offset=$((2048 * 512)) disk 8M
    mke2fs -q -F -t ext4 -d "$2" -E offset=$((20480 * 512)) disk 28M; md5sum disk >sum`,
    folder,
    image,
  );
  const result = await bootJson(join(folder, "disk"), `${SHOW_FILES}; cat /mnt/file; rm /mnt/file`, [
    "--kernel",
    join(folder, "kernel"),
    "--machine",
    "pc",
  ]);
  expect(result).toMatchObject({ status: 0, machine: "pc", root: "nvme", workload: { output: [FILES_SHOWN, "data"] } });
  expect(await sh('cd "$1"; md5sum disk', folder)).toBe(readFileSync(join(folder, "sum"), "utf8"));
});

test("a squashfs boots, and a workload that panics the kernel fails with the console", async () => {
  const image = join(scratch(), "root.squashfs");
  await sh('mksquashfs "$1" "$2" -quiet -no-progress -comp lz4', root, image);
  const result = await bootJson(image, `${SHOW_FILES}; sleep 1; echo c >/proc/sysrq-trigger`);
  expect(result).toMatchObject({ status: 1, up: true, workload: { status: null, output: [FILES_SHOWN] } });
  expect(result.problem).toBe("the kernel panicked: sysrq triggered crash");
});

test("an initramfs boots as the root", async () => {
  const image = join(scratch(), "initramfs");
  await sh('cd "$1"; find . ! -path "./boot/*" | cpio --quiet -o -H newc | gzip -1 >"$2"', root, image);
  const result = await bootJson(image, SHOW_FILES, ["--kernel", join(root, `boot/vmlinuz-${kernelVersion(root)}`)]);
  expect(result).toMatchObject({ status: 0, root: "memory", workload: { output: [FILES_SHOWN] }, notes: [] });
});

test("a boot that hangs ends at the time limit, and writes no profile", async () => {
  const image = await copyOfRoot({ "etc/init.d/rcS": "#!/bin/sh\nsleep 1000\n" });
  const { status, stdout, stderr } = await boot(image, "true", [
    "--timeout",
    "1.5",
    "--save-profile",
    join(image, "profile"),
  ]);
  expect(status).toBe(1);
  expect(stdout).toMatch(/did not come up.*the time limit of 1.5 s ran out; --timeout raises it/s);
  expect(stderr).toContain("profile was not written: the guest did not finish");
});

test("an ext4 image with no driver for any disk runs from memory, and says so", async () => {
  const image = join(scratch(), "root.ext4");
  await sh('mke2fs -q -t ext4 -d "$1" "$2" 48M', await busyboxRoot("kernel13", "dummy"), image);
  const result = await bootJson(image, `${SHOW_FILES}; /sbin/modprobe dummy; exit 3`);
  expect(result).toMatchObject({ status: 1, passed: false, up: true, root: "memory", loaded: ["dummy"] });
  expect(result.workload).toEqual({ status: 3, output: [FILES_SHOWN.replace("4750 2", "4750 1")] });
  expect(result.notes.join()).toContain("the root ran from memory");
});

test.each(["virt", "raspi3b"])("an arm64 root boots on %s", async (machine) => {
  const image = await busyboxRoot("kernel12-arm64", "dummy");
  // As Raspberry Pi OS and Ubuntu ship it.
  await sh('cd "$1"/boot; for file in vmlinuz-*; do gzip -1 <$file >packed; mv packed $file; done', image);
  const args = machine === "virt" ? [] : ["--machine", machine];
  const result = await bootJson(image, `${SHOW_FILES}; /sbin/modprobe dummy; uname -m`, args);
  expect(result).toMatchObject({
    status: 0,
    machine,
    loaded: ["dummy"],
    workload: { output: [FILES_SHOWN, "aarch64"] },
  });
});
