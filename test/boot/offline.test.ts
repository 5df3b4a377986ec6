import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { withImage } from "../../src/image/open.ts";
import { loadCatalog } from "../../src/modules/catalog.ts";
import { chooseKernels } from "../../src/modules/kernels.ts";
import { readWorkload } from "../../src/verify/boot/agent.ts";
import { differenceOf } from "../../src/verify/boot/difference.ts";
import { adaptFstab, mountUnitDropIns } from "../../src/verify/boot/fstab.ts";
import { runOf } from "../../src/verify/boot/outcome.ts";
import { countRequests } from "../../src/verify/boot/requests.ts";
import { isOver, parseTranscript, watchForDeadEnds } from "../../src/verify/boot/transcript.ts";
import { kmodtrim } from "../support/kmodtrim.ts";
import { scratch } from "../support/system.ts";
import { put, smallRoot, VERSION } from "../support/tree.ts";
import { fakeRoot, KERNEL, X86_HEADER } from "./fake-root.ts";

const warn = () => {};
const transcriptOf = (...records) =>
  parseTranscript(Buffer.from(records.map((text) => `[ 1.0] @kmodtrim ${text}\r\n`).join("")));
const catalogOf = async (modules) =>
  withImage(await smallRoot(modules), { warn }, (image) => loadCatalog(image, chooseKernels(image)[0], warn));

test.each([
  [["--timeout", "soon"], {}, 2, "--timeout takes a number of seconds"],
  [["--machine", "virt"], {}, 2, "no machine for an amd64 kernel; use q35 or pc"],
  [["--kernel", "5.10"], {}, 1, `has no kernel 5.10; it has ${VERSION}`],
  [["--kernel", "@/other"], { other: X86_HEADER }, 2, "is not the kernel of the image's modules"],
  [["--run", "@/none"], {}, 1, "none: no such file"],
  [["--run", "@/empty"], { empty: "\n" }, 1, "empty is empty"],
  [["--against", "@/none"], {}, 1, "none: no such file"],
  [["--save-profile", "@/none/profile"], {}, 1, "none: no such file"],
  [[], { [KERNEL]: { link: "gone" } }, 1, "name the kernel with --kernel FILE"],
  [[], { [KERNEL]: "RISCV" }, 1, "is no amd64 or arm64 kernel"],
  [[], { "sbin/init": { link: "gone" } }, 1, "/sbin/init is missing"],
  [[], { "bin/mount": { link: "gone" } }, 1, "lacks mount"],
])("bad input %# (%j) is refused before any guest starts", async (args, files, status, message) => {
  const root = await fakeRoot(files);
  const result = await kmodtrim(["boot", root, ...args.map((arg) => arg.replace("@", root))]);
  expect(result).toMatchObject({ status, stdout: "", stderr: expect.stringContaining(message) });
});

describe("fstab", () => {
  const fstab = [
    "# /dev/sda9 /old ext4",
    "PARTUUID=1-02 / btrfs ro,subvol=@ 0 1",
    "/dev/mmcblk0p1\t/boot vfat defaults 0 2",
    "LABEL=data /data ext4 defaults",
    "/dev/mtdblock3 /flash jffs2 defaults",
    "server:/export /srv nfs4 defaults",
    "/image.iso /mnt iso9660 loop",
  ];
  test.each([
    [{}, [fstab[0], fstab[6]], ["/boot", "/data", "/flash", "/srv"]],
    [
      { root: "/dev/vda2", disk: "/dev/vda" },
      [fstab[0], "/dev/vda2 / auto ro 0 0", "/dev/vda1 /boot vfat defaults 0 2", fstab[3], fstab[6]],
      ["/flash", "/srv"],
    ],
  ])("for %j", (layout, lines, leftOut) => {
    const adapted = adaptFstab(fstab.join("\n"), layout);
    expect([adapted.text.split("\n").filter(Boolean), adapted.leftOut]).toEqual([lines, leftOut]);
  });

  test("a disk's mounts get the guest's names, however the device finds them", () => {
    const layout = { root: "/dev/vda2", disk: "/dev/vda" };
    const mounts = [
      { point: "/usr", partition: 3, filesystem: "squashfs", by: "command line" },
      { point: "/var", partition: 4, by: "fstab" },
      { point: "/srv/my-data", partition: 5, by: "mount unit" },
    ];
    const { text } = adaptFstab("/dev/sda9 /usr ext4\n/dev/disk/by-path/mmc-part4 /var ext4", layout, mounts);
    expect(text).toBe("\n/dev/vda4 /var ext4\n/dev/vda3 /usr squashfs defaults 0 0\n");
    expect(mountUnitDropIns(layout, mounts)).toEqual([
      ["/etc/systemd/system/srv-my\\x2ddata.mount.d/kmodtrim-boot.conf", "[Mount]\nWhat=/dev/vda5\n"],
    ]);
  });
});

test("a workload is the same however it was saved, but an archive in it is untouched", () => {
  const folder = scratch();
  const archive = Buffer.from("#!/bin/sh\nexit\n\0\r\n\xff", "latin1");
  put(folder, { wide: Buffer.from("\ufeff\r\n#!/bin/bash\r\ntrue\r\n", "utf16le"), archive });
  expect(readWorkload(join(folder, "wide")).toString()).toBe("#!/bin/bash\ntrue\n");
  expect(readWorkload(join(folder, "archive"))).toEqual(archive);
});

test("requests are counted across their spellings and callers, and blamed rightly", async () => {
  const catalog = await catalogOf({ "kernel/a-b.ko": {}, "kernel/broken.ko": {}, "kernel/fine.ko": {} });
  const transcript = transcriptOf(
    "modprobe:0 rc a-b size=1",
    'lookup:by="systemd-modules" name="a_b"',
    'lookup:by="modprobe" name="a_b"',
    "modprobe:0 rc -r a_b",
    "modprobe:1 rc broken",
    "modprobe:1 rc -abq fine gone",
    "modprobe:1 kworker/u4:1 -q -- crypto-xts(aes)",
    "device:acpi:PNP0A03:",
    'lookup:by="(udev-worker)" name="acpi:PNP0A03:"',
  );
  expect(countRequests(transcript, catalog).map((each) => Object.values(each).join(" "))).toEqual([
    "a-b 2 0 rc,systemd-modules-load false",
    "acpi:PNP0A03: 1 1 udev absent true",
    "broken 1 1 rc error false",
    "crypto-xts(aes) 1 1 kernel absent false",
    "fine 1 0 rc false",
    "gone 1 1 rc absent false",
  ]);
});

test("a module that dpkg's path-exclude left out is not blamed on a prune", async () => {
  const root = await smallRoot({ "kernel/a.ko": {} });
  put(root, {
    [`lib/modules/${VERSION}/modules.order`]: "kernel/a.ko\nkernel/sound/snd.ko\nkernel/vfat.ko\n",
    "etc/dpkg/dpkg.cfg.d/small": "path-exclude=/lib/modules/*/kernel/sound/*\n",
  });
  const { requests, notes } = await withImage(root, { warn }, async (image) => {
    const catalog = await loadCatalog(image, chooseKernels(image)[0], warn);
    const transcript = transcriptOf("modprobe:1 rc snd", "modprobe:1 rc vfat");
    return runOf({ catalog, transcript, guest: { machine: {} }, notes: [] }, false);
  });
  expect(requests.map(({ request, cause }) => `${request} ${cause}`)).toEqual(["snd absent", "vfat pruned"]);
  expect(notes).toEqual([expect.stringContaining("path-exclude at /etc/dpkg/dpkg.cfg.d/small:1 keeps snd out")]);
});

test("the difference keeps one name of a loop, and a device's driver only when software needs it too", async () => {
  const whole = await catalogOf({
    "kernel/ping.ko": { softdep: "pre: pong" },
    "kernel/pong.ko": { softdep: "pre: ping" },
    "kernel/nic.ko": { alias: "dev:nic", depends: ["mii"] },
    "kernel/mii.ko": {},
    "kernel/fast.ko": { alias: ["dev:cpu", "crypto-aes"] },
    "kernel/early.ko": {},
  });
  const early = ["ping", "pong", "nic", "mii", "fast", "early"].map((name) => `early:${name}`);
  const transcript = transcriptOf("device:dev:nic", "device:dev:cpu", "modprobe:0 kthreadd -q -- crypto-aes", ...early);
  const pruned = { catalog: await catalogOf({ "kernel/other.ko": {} }), transcript: transcriptOf("early:early") };
  expect(differenceOf(pruned, { catalog: whole, transcript })).toEqual({
    keep: ["fast", "pong"],
    qemuDrivers: ["mii", "nic"],
  });
});

test.each([
  ["", "the kernel printed nothing; it may be built for other hardware"],
  ["ALERT! /dev/vda does not exist.\n", "before the root's init started, the guest shut down"],
  ["@kmodtrim started:\n@kmodtrim state:maintenance\n@kmodtrim end:\n", "systemd fell into emergency mode"],
])("a console with %j is a guest that is not up", async (console, problem) => {
  const booted = { catalog: await catalogOf({ "kernel/a.ko": {} }), guest: { machine: {} }, notes: [] };
  const run = runOf({ ...booted, transcript: parseTranscript(Buffer.from(console)) }, true);
  expect(run).toMatchObject({ up: false, problem: expect.stringContaining(problem) });
});

test.each([
  ["root@device:~# [ 9.1] @kmodtrim end:\r\n", true],
  ["[ 9.1] reboot: System halted\r\n", true],
  ["[ 9.1] @kmodtrim output:[ 1.0] Kernel panic - in an old log\r\n", false],
  ["[ 9.1] Kernel panic - not syn", false],
])("the run is over at %j: %s", (text, expected) => {
  expect(isOver(text)).toBe(expected);
});

test.each([
  ["[ 56.29] systemd[1]: Failed to start systemd-veritysetup@root.service - Integrity", "the root's volume"],
  ["[ 107.69] systemd[1]: Started emergency.service - Emergency Shell.", "emergency mode"],
  ["You are in emergency mode. After logging in", "emergency mode"],
  ["error: file `/vmlinuz' not found.\r\n\r\nerror: you need to load the kernel first.", "could start no kernel"],
  ["Please enter passphrase for disk root: ", "passphrase"],
  ["device login: ", "without boot's agent"],
])("a boot through UEFI ends at %j, unless the agent is there to tell", (text, cause) => {
  const watch = watchForDeadEnds();
  expect(watch("[ 9.1] systemd[1]: Starting systemd-veritysetup@root.service\n")).toBeUndefined();
  expect(watch(text)).toContain(cause);
  watch("[ 20.0] @kmodtrim started:\n");
  expect(watch(text)).toBeUndefined();
});

test("a fault in the initramfs is quoted, however much follows it", async () => {
  const noise = Array.from({ length: 50 }, (_, index) => `[ 9.0] systemd[1]: Stopped ${index}`);
  const lines = ["[ 0.0] Linux version 5.0 (a)", "[ 0.0] tsc: failed", "[ 1.0] Run /init as init process"];
  const fault = "[ 8.0] device-mapper: table: 254:0: verity: unknown target type";
  const transcript = parseTranscript(Buffer.from([...lines, ...noise, fault, ...noise].join("\r\n")));
  const guest = { machine: { name: "q35" }, uefi: {} };
  const run = runOf({ catalog: await catalogOf({ "kernel/a.ko": {} }), guest, transcript, notes: [], cut: "x" }, false);
  expect(run.console).toEqual([fault, "...", ...noise.slice(-12)]);
  expect(run).toMatchObject({ kernel: "5.0", notes: [expect.stringContaining("the boot loader chose 5.0")] });
});
