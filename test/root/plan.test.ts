import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { pruneNewKernel } from "../../src/operations/finish.ts";
import { pruneImage } from "../../src/operations/prune.ts";
import { addKernel, put, VERSION } from "../support/tree.ts";
import { EVERY_MODULE, INITRD, initramfsOf, kernelWith, LOADED, lsmodOf, machine, planned, saved } from "./machine.ts";

const STORAGE = ["virtio_blk", "virtio_pci", "nvme", "ahci", "sd_mod", "usb_storage", "xhci_pci", "sdhci_pci"];
const cmdline = (text) => ({ "boot/cmdline.txt": text });
const keep = (text) => ({ keep: text.split(" ") });
const loaded = (names) => ({ lsmod: [saved(lsmodOf(names))] });
const withDisk = (...names) => [...LOADED.filter((name) => !name.startsWith("virtio")), ...names];

test.for([
  ["no driver at all", {}, keep("vfat")],
  ["a preset for peripherals", {}, { preset: ["usb-serial", "usb-storage"] }],
  ["a block driver with no bus", {}, keep("virtio_blk")],
  ["sd_mod alone", {}, keep("sd_mod")],
  ["a controller's library", {}, keep("libata sdhci mmc_block")],
  ["USB storage with no host", {}, keep("usb_storage")],
  ["all of USB", {}, keep("drivers/usb/")],
  ["a device's name alone", { fstab: "/dev/vda2 ext4" }, keep("vfat")],
  ["another kind of controller than fstab's", { fstab: "/dev/mmcblk0p2 ext4" }, keep("ahci")],
  ["another kind than the command line's", { files: cmdline("root=/dev/mmcblk0p2") }, keep("ahci")],
  ["a virtual machine's preset on a card", { fstab: "/dev/mmcblk0p2 ext4" }, { preset: ["vm"] }],
  ["a built-in controller", { builtIn: ["nvme"] }, keep("vfat")],
  ["a built-in bus", { fstab: "/dev/vda ext4", builtIn: ["virtio_pci"] }, keep("vfat")],
  ["a built-in controller and a few names", { builtIn: ["nvme", "ext4", "jbd2"] }, { lsmod: [saved("vfat\n")] }],
  ["a controller that a script may load", { files: { "etc/rc.local": "#!/bin/sh\nmodprobe nvme\n" } }, keep("vfat")],
])("%s leaves the disk open, so every kind of disk stays", async ([, image, options]) => {
  const { kept, codes, text } = await planned(await machine(image), options);
  expect([...kept, ...(image.builtIn ?? [])]).toEqual(expect.arrayContaining(STORAGE));
  expect(kept).not.toContain("xfs");
  expect(codes).toEqual(["root-fallback"]);
  expect(text).toMatch(/the root's disk.*\d+ modules, [\d.]+ MB.*--lsmod/);
});

test.for([
  ["names that close the chain", {}, keep("ahci")],
  ["a USB disk and its host", { fstab: "/dev/sda2 ext4" }, keep("usb_storage xhci_pci")],
  ["the bus of fstab's device", { fstab: "/dev/vda1 ext4" }, keep("virtio_pci")],
  ["a name that tells a PC's one driver", { fstab: "/dev/nvme0n1p2 ext4" }, keep("vfat")],
  ["a block driver on a built-in bus", { builtIn: ["virtio_pci"] }, keep("virtio_blk")],
  ["names, with no fstab", { fstab: null }, keep("ahci ext4")],
  ["names, with the type auto", { fstab: "/dev/root auto" }, keep("ahci ext4")],
  ["the user's list for the initramfs", { files: { "etc/initramfs-tools/modules": "ahci\n" } }, keep("vfat")],
  ["static entries", { files: { [`lib/modules/${VERSION}/modules.active`]: "ahci:S\n" } }, {}],
  ["an lsmod", {}, loaded(LOADED)],
  ["an lsmod, with no fstab", { fstab: null }, loaded(LOADED)],
  ["an lsmod of a built-in controller", { builtIn: ["nvme"] }, loaded(withDisk("dummy"))],
  [
    "an lsmod of an NFS root that no file names",
    { fstab: null },
    loaded([...LOADED.slice(0, 7), "nfs", "nfsv3", "e1000"]),
  ],
  ["a bare list", {}, { lsmod: [saved("ahci\n")] }],
  ["a profile", {}, { profile: [saved("kmodtrim-profile 1\nmodule ahci\nend\n")] }],
  ["the preset vm", { fstab: null }, { preset: ["vm"] }],
  ["a tree with no init", { init: false }, keep("vfat")],
  ["a root in memory", { files: cmdline("root=/dev/ram0") }, keep("vfat")],
  ["a named way that is all built in", { fstab: "/dev/vda ext4", builtIn: ["virtio_blk", "virtio_pci"] }, keep("vfat")],
  [
    "a kernel with all built in",
    { fstab: null, builtIn: EVERY_MODULE.filter((name) => name !== "vfat") },
    keep("vfat"),
  ],
  [
    "one of a menu's entries",
    { files: { "boot/grub/grub.cfg": "set root='hd0'\nlinux /k root=UUID=1\nlinux /k root=/dev/mmcblk0p1\n" } },
    keep("ahci"),
  ],
  ["a network card, for NFS", { files: cmdline("root=/dev/nfs nfsroot=a:/b") }, keep("e1000")],
])("%s needs no fall-back", async ([, image, options]) => {
  const { kept, codes } = await planned(await machine(image), options);
  expect(codes).toEqual([]);
  expect(kept).not.toContain("sdhci_pci");
});

test.for([
  ["no fstab", { fstab: null }, "ext4 xfs squashfs overlay"],
  ["the type auto", { fstab: "/dev/root auto" }, "ext4 xfs squashfs ahci"],
  ["LVM", { fstab: "/dev/vg/root ext4" }, "dm_mod ahci"],
  ["RAID", { fstab: "/dev/md0 ext4" }, "raid1 ahci"],
  ["LUKS", { fstab: "/dev/mapper/c ext4", files: { "etc/crypttab": "c UUID=2 none luks\n" } }, "dm_crypt ahci"],
  ["a UUID, with mdadm installed", { files: { "sbin/mdadm": "\x7fELF" } }, "raid1 ahci"],
  ["NFS in fstab", { fstab: "server:/root nfs" }, "nfs nfsv3 e1000"],
  ["NFS in initramfs.conf", { files: { "etc/initramfs-tools/initramfs.conf": "BOOT=nfs\n" } }, "nfs nfsv3 e1000"],
  ["iSCSI", { files: { "etc/iscsi/iscsi.initramfs": "" } }, "iscsi_tcp sd_mod e1000"],
  ["NFS by its server", { files: cmdline("root=10.0.0.1:/root") }, "nfs nfsv3 e1000"],
  ["NFS by its folder", { files: cmdline("root=/srv/root ip=dhcp") }, "nfs nfsv3 e1000"],
  ["what DHCP says", { fstab: null, files: cmdline("root=dhcp") }, "nfs iscsi_tcp e1000"],
  ["iSCSI in dracut's settings", { files: { "etc/dracut.conf": "kernel_cmdline=rd.iscsi.ibft" } }, "iscsi_tcp e1000"],
  ["NVMe over TCP", { files: cmdline("root=UUID=1 rd.nvmf.discover=tcp,10.0.0.1") }, "ext4 e1000"],
  ["a live system on a server", { files: cmdline("root=live:http://a/b.img") }, "squashfs loop e1000"],
  ["a card, and NBD for something else", { files: cmdline("root=/dev/mmcblk0p2 nbd=a:1") }, "sdhci_pci"],
  ["a disk, and an nfsroot that is left over", { files: cmdline("root=UUID=1 nfsroot=/a") }, "ahci"],
  ["a disk, and NBD left in fstab", { fstab: "/dev/nbd0 ext4", files: cmdline("root=/dev/sda2") }, "ahci"],
  ["UBI", { fstab: null, files: cmdline("ubi.mtd=2 root=ubi0:root rootfstype=ubifs") }, "ubifs ubi spi_nor"],
  ["virtiofs", { fstab: null, files: cmdline("root=tag rootfstype=virtiofs") }, "virtiofs virtio_pci"],
  ["9p", { fstab: "tag 9p" }, "9p 9pnet_virtio virtio_pci"],
  ["a live system", { fstab: "overlay overlay", files: cmdline("boot=live") }, "squashfs overlay loop usb_storage"],
])("a root with %s keeps its layers and what may be below them", async ([, image, names]) => {
  const { kept, codes } = await planned(await machine(image), keep("vfat"));
  expect(kept).toEqual(expect.arrayContaining(names.split(" ")));
  expect(codes).toEqual(["root-fallback"]);
});

test("more roots than are followed get a warning", async () => {
  const lines = Array.from({ length: 33 }, (_, n) => `linux /k root=/dev/sda${n}`);
  const { text } = await planned(await machine({ files: { "boot/grub/grub.cfg": lines.join("\n") } }), keep("ahci"));
  expect(text).toMatch(/^.boot.grub.grub.cfg: the boot loaders name over 32 roots/);
});

test("what only the initramfs says of the root counts", async () => {
  const root = await machine();
  put(root, { [INITRD]: initramfsOf(root, ["ahci"], { "cryptroot/crypttab": "c UUID=2 none luks\n" }) });
  expect(await planned(root, keep("ahci"))).toMatchObject({ kept: expect.arrayContaining(["dm_crypt"]), codes: [] });
});

test("with the lsmod of another disk, the few drivers behind fstab's device stay without a word", async () => {
  const root = await machine({ fstab: "/dev/vda ext4" });
  const { kept, codes } = await planned(root, loaded(withDisk("nvme")));
  expect({ codes, virtio: kept.filter((name) => name.startsWith("virtio")) }).toEqual({
    codes: [],
    virtio: ["virtio_blk", "virtio_mmio", "virtio_pci"],
  });
});

test.for([
  ["--no-infer", { ...keep("vfat"), infer: false }],
  ["limopack", { ...keep("vfat"), trustsCounts: true }],
])("%s only warns", async ([, options]) => {
  const { kept, codes } = await planned(await machine(), options, pruneImage);
  expect(kept.filter((name) => STORAGE.includes(name))).toEqual([]);
  expect(codes).toEqual(["root-unreachable"]);
});

test.for(["virtio_blk", "virtio_pci"])("--drop %s wins, and an idle controller is no comfort", async (name) => {
  const options = { ...loaded([...LOADED, "ahci", "libata", "scsi_mod"]), drop: [name] };
  const { kept, codes, text } = await planned(await machine(), options);
  expect(kept.filter((each) => each === name || each === "nvme")).toEqual([]);
  expect(codes).toEqual(["root-unreachable"]);
  expect(text).toContain(`--drop ${name}`);
});

test("an initramfs as the image keeps the way to its root", async () => {
  const file = saved(initramfsOf(await machine(), EVERY_MODULE), "initrd");
  const { kept, codes } = await planned(file, keep("vfat"));
  expect(kept).toEqual(expect.arrayContaining([...STORAGE, "ext4"]));
  expect(codes).toEqual(["root-fallback"]);
});

test("a second prune changes nothing, and the true lsmod then takes the fall-back away", async () => {
  const root = await machine();
  const partial = saved(lsmodOf(LOADED).replace(/^jbd2 .*\n/m, ""));
  const first = await planned(root, { lsmod: [partial] }, pruneImage);
  expect(first.codes).toEqual(["partial-evidence", "root-fallback"]);
  expect(await planned(root, {}, pruneImage)).toMatchObject({ outcome: "unchanged", warnings: first.warnings });
  const last = await planned(root, loaded(LOADED), pruneImage);
  expect({ codes: last.codes, kept: last.kept.sort() }).toEqual({ codes: [], kept: LOADED.toSorted() });
  const { observations } = JSON.parse(readFileSync(join(root, "var/lib/kmodtrim/selection.json"), "utf8"));
  expect(observations.map((each) => Object.keys(each).join()).sort()).toEqual([
    "kind,from,data",
    "kind,from,data,doubt",
  ]);
  expect((await planned(root, { ...keep("nvme"), reset: true }).catch((error) => error)).code).toBe("pruned-module");
});

test("drivers that are already gone are named, with the way to bring them back", async () => {
  const root = await machine();
  await pruneImage(root, { ...keep("vfat ext4"), infer: false });
  const { codes, text } = await planned(root, { infer: true });
  expect(codes).toEqual(["root-unreachable"]);
  expect(text).toMatch(/already lost.*kmodtrim restore/);
});

test("each kernel has its own way, and a new kernel gets the fall-back from the hook", async () => {
  const root = await machine({ fstab: "/dev/vda ext4", builtIn: ["virtio_blk", "virtio_pci"] });
  expect((await planned(root, keep("vfat"), pruneImage)).codes).toEqual([]);
  await addKernel(root, kernelWith().modules, { version: "6.2.0" });
  const { warnings, kernels } = await pruneNewKernel(root, "6.2.0", () => {});
  expect(kernels[0].keep.map(({ name }) => name)).toEqual(expect.arrayContaining(STORAGE));
  expect(warnings).toEqual([expect.stringMatching(/^kernel 6.2.0: .*fall-back/)]);
});
