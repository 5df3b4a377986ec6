import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { buildDateOf, upstreamOf } from "../../src/cves/release.ts";
import {
  binaryOf,
  buildFiles,
  cves,
  cvesJson,
  dataOf,
  FOLDER,
  idOf,
  initramfsOf,
  prunedRoot,
  RELEASE,
  statusesOf,
  stockRoot,
} from "../support/cves.ts";
import { succeed } from "../support/kmodtrim.ts";
import { scratch } from "../support/system.ts";
import { efiProgram } from "../support/uki.ts";

const data = () => dataOf([["drivers/net/tun.c"], ["fs/xfs/xfs_buf.c"], ["fs/ext4/inode.c"]]);
const judged = (root, ...flags) => cvesJson(root, data(), ["--from", stockRoot(), ...flags]);
const TUN = binaryOf("tun");
const withTun = (more = "") => initramfsOf({ more, [`${FOLDER}/kernel/drivers/net/tun.ko`]: TUN });
const uki = (...initramfses) =>
  efiProgram([
    [".linux", binaryOf("vmlinux")],
    ...initramfses.flatMap((bytes) => [
      [".profile", "ID=a"],
      [".initrd", bytes],
    ]),
  ]);

test.for([
  ["the initramfs", async () => ({ [`boot/initrd.img-${RELEASE}`]: await withTun() })],
  ["a fall-back initramfs", async () => ({ "boot/initramfs-linux-fallback.img": await withTun() })],
  ["a leftover initramfs", async () => ({ [`boot/initrd.img-${RELEASE}.old-dkms`]: await withTun() })],
  ["kdump's initramfs", async () => ({ [`var/lib/kdump/initrd.img-${RELEASE}`]: await withTun() })],
  ["an initramfs of any name", async () => ({ "boot/firmware/early": await withTun() })],
  ["an initramfs outside /boot", async () => ({ "opt/recovery/rescue.img": await withTun() })],
  ["an initramfs behind a link", async () => ({ "initrd.img": { link: "opt/a" }, "opt/a": await withTun() })],
  ["a UKI's second profile", async () => ({ "efi/EFI/Linux/a.efi": uki(await initramfsOf({}), await withTun()) })],
  ["an add-on", async () => ({ "efi/loader/addons/a.addon.efi": efiProgram({ ".initrd": await withTun() }) })],
  ["a copy under another name", () => ({ "opt/acme/net.ko.gz": gzipSync(TUN) })],
  ["a file behind a link", () => ({ [`${FOLDER}/extra/net.ko`]: { link: "/opt/blob" }, "opt/blob": TUN })],
  [
    "an initramfs that is named like a kernel",
    async () => ({ "boot/linux-initrd": await withTun(binaryOf("vmlinux")) }),
  ],
  ["a diverted file", () => ({ [`${FOLDER}/kernel/drivers/net/tun.ko.distrib`]: TUN })],
  ["a damaged file", () => ({ [`${FOLDER}/kernel/drivers/net/tun.ko`]: TUN.subarray(0, 90) })],
])("a module in %s is present", async ([, files]) => {
  const report = await judged(prunedRoot(await files()));
  expect([statusesOf(report), report.warnings]).toEqual([["present", "removed", "present"], []]);
});

test.for([
  ["a cut initramfs", async () => ({ [`boot/initrd.img-${RELEASE}`]: (await withTun()).subarray(0, 200) })],
  ["an initramfs in no known format", () => ({ "boot/initrd.img": "encrypted" })],
  ["a cut UKI", async () => ({ "boot/EFI/Linux/a.efi": uki(await withTun()).subarray(0, -600) })],
  ["a FIT image", () => ({ "boot/fitImage": Buffer.concat([Buffer.from("d00dfeed", "hex")], 2 ** 21) })],
  ["an initramfs in the kernel", () => ({ [`boot/config-${RELEASE}`]: 'CONFIG_INITRAMFS_SOURCE="early.cpio"\n' })],
  ["a second build of the kernel", () => ({ "boot/vmlinuz.old": Buffer.from(`Linux version ${RELEASE} (a) #2\n`) })],
])("%s may hold anything, so nothing is removed", async ([, files]) => {
  const report = await judged(prunedRoot(await files()));
  expect([statusesOf(report), report.warningCodes]).toEqual([["unknown", "unknown", "present"], ["cves-unread"]]);
});

test.for([
  [{ "etc/fstab": "/dev/sda1 /boot/firmware vfat defaults 0 0\n" }, "/etc/fstab mounts /boot/firmware"],
  [{ "boot/extlinux/extlinux.conf": "label a\n linux /vmlinuz\n initrd /early.img\n" }, "the initramfs /early.img"],
])("boot files outside the image are warned of: %j", async ([files, message]) => {
  expect((await judged(prunedRoot(files))).warnings).toEqual([expect.stringContaining(message)]);
});

test("what only looks like a module or an initramfs changes nothing", async () => {
  const root = prunedRoot({
    "usr/share/vim/tutor.ko": "text",
    "usr/share/man/man5/initramfs.conf.5.gz": gzipSync("text"),
    "usr/lib/systemd/system/initrd-cleanup.service": "[Unit]\n",
    [`boot/symvers-${RELEASE}.gz`]: gzipSync("text"),
    [`boot/initrd.img-${RELEASE}.sig`]: "a signature",
    "boot/efi/EFI/debian/grubx64.efi": efiProgram({ ".text": "code" }),
    "srv/chroot/lib/modules/5.10.0/kernel/drivers/net/tun.ko": binaryOf("tun", { release: "5.10.0" }),
  });
  const report = await judged(root);
  expect([statusesOf(report), report.warnings]).toEqual([["removed", "removed", "present"], []]);
});

test("each kernel has its own verdicts, and its own products in the VEX file", async () => {
  const [other, vex] = ["6.1.0-10-test", join(scratch(), "vex.json")];
  const root = prunedRoot(buildFiles("usr/", { release: other }));
  const report = await judged(root, "--vex", vex);
  expect(report.kernels.map(({ version }, index) => [version, statusesOf(report, index)[0]])).toEqual([
    [other, "present"],
    [RELEASE, "removed"],
  ]);
  const products = JSON.parse(readFileSync(vex, "utf8")).statements.flatMap((each) => each.products);
  expect(new Set(products.map((each) => each["@id"]))).toEqual(new Set([`pkg:generic/linux-kernel@${RELEASE}`]));
  expect((await judged(root, "--kernel", RELEASE)).kernels).toHaveLength(1);
});

test("a selection shows what its prune would clear, which is what the prune then clears", async () => {
  const files = { [`boot/initrd.img-${RELEASE}`]: await withTun() };
  for (const flags of [[], ["--initramfs"]]) {
    const root = stockRoot(files);
    const planned = await cvesJson(root, data(), ["--keep", "ext4", ...flags]);
    await succeed(["prune", root, "--keep", "ext4", ...flags]);
    const made = await judged(root);
    expect([planned.planned, made.planned]).toEqual([true, false]);
    expect(planned.kernels).toEqual(made.kernels);
    expect(statusesOf(made)).toEqual([flags.length > 0 ? "removed" : "present", "removed", "present"]);
    expect(made.kernels[0].clearedByInitramfs).toEqual(flags.length > 0 ? [] : [idOf(0)]);
  }
});

test("the screen has the counts, why modules stay, and what --initramfs would clear", async () => {
  const root = stockRoot({ [`boot/initrd.img-${RELEASE}`]: await withTun() });
  const { stdout } = await cves(root, data(), ["--keep", "ext4"]);
  expect(stdout).toMatch(/Nothing is removed yet.*3 CVEs are open for Linux 6\.1\.100\./s);
  expect(stdout).toMatch(/^ {2}present( +0){4} +2 +2\n {2}unknown( +0){6}\n {2}removed( +0){4} +1 +1$/m);
  expect(stdout).toContain(`1 ext4: --keep ext4\n  1 tun: only in /boot/initrd.img-${RELEASE}\n`);
  expect(stdout).toContain("--initramfs would clear up to 1 more");
});

test("a blocked module is present, and is marked", async () => {
  const marks = (report) => report.kernels[0].cves.map(({ status, blocked }) => `${status} ${blocked}`);
  const root = stockRoot({ "usr/bin/kmod": "#!/bin/sh\n" });
  const planned = await cvesJson(root, data(), ["--keep", "ext4", "--mode", "block"]);
  await succeed(["prune", root, "--keep", "ext4", "--mode", "block"]);
  for (const report of [planned, await cvesJson(root, data())])
    expect(marks(report)).toEqual(["present true", "present true", "present false"]);
  const byHand = stockRoot({ "etc/modprobe.d/a.conf": "install tun /bin/false\nblacklist xfs\n" });
  expect(marks(await cvesJson(byHand, data()))).toEqual(["present true", "present false", "present false"]);
});

test("the version comes from a packed kernel, and with none the name is doubted", async () => {
  const packed = Buffer.concat([Buffer.from("a decompressor"), gzipSync(binaryOf("vmlinux")), Buffer.from("its end")]);
  const root = stockRoot({ [`boot/vmlinuz-${RELEASE}`]: packed });
  expect(await cvesJson(root, data())).toMatchObject({ kernels: [{ upstream: "6.1.100" }], warnings: [] });
  rmSync(join(root, "boot"), { recursive: true });
  expect(await cvesJson(root, data())).toMatchObject({
    kernels: [{ upstream: "6.1.0" }],
    warningCodes: ["cves-version"],
  });
  expect(await judged(root)).toMatchObject({ kernels: [{ upstream: "6.1.100" }], warnings: [] });
});

test.for([
  [
    { release: "6.1.0-50-amd64", banner: "(gcc-12 (Debian 12.2.0-14) 12.2.0) #1 SMP Debian 6.1.176-1 (2026-07-02)" },
    "6.1.176",
  ],
  [{ release: "6.6.51+rpt-rpi-v8", banner: "#1 SMP PREEMPT Debian 1:6.6.51-1+rpt3 (2024-10-08)" }, "6.6.51"],
  [{ release: "6.8.0-31-generic", banner: "#31-Ubuntu SMP (Ubuntu 6.8.0-31.31-generic 6.8.1)" }, "6.8.1"],
  [
    {
      release: "6.8.0-45-generic",
      config: "#\n# Linux/x86 6.8.12 Kernel Configuration",
      packageVersion: "6.8.0-45.45",
    },
    "6.8.12",
  ],
  [{ release: "6.1.0-50-amd64", packageVersion: "6.1.176-1" }, "6.1.176"],
  [{ release: "6.6.23-yocto-standard", packageVersion: "1.0.0" }, "6.6.23"],
])("%j is Linux %s", ([sources, version]) => {
  expect(upstreamOf(sources)).toMatchObject({ version: version.split(".").map(Number), isSure: true });
});

test.for([
  ["#1 SMP Debian 6.1.176-1 (2026-07-02)", "2026-07-02"],
  ["#1 SMP PREEMPT Tue Oct  8 01:02:03 UTC 2024", "2024-10-08"],
  ["#1 SMP", undefined],
])("a kernel with the banner %s was built on %s", ([banner, date]) => expect(buildDateOf(banner)).toBe(date));
