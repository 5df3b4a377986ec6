import { expect, test } from "vitest";
import { withUBootHeader } from "../../src/image/wrappers/u-boot.ts";
import { checkImage } from "../../src/operations/check.ts";
import { pruneImage } from "../../src/operations/prune.ts";
import { put, VERSION } from "../support/tree.ts";
import { EVERY_MODULE, INITRD, initramfsOf, LOADED, lsmodOf, machine, removeModules, saved } from "./machine.ts";

const without = (names) => EVERY_MODULE.filter((name) => !names.split(" ").includes(name));
const CONTROLLERS = "virtio_pci virtio_mmio nvme ahci xhci_pci sdhci_pci spi_nor";
const VDA = { fstab: "/dev/vda ext4" };

async function rootFindings(root) {
  const { findings } = await checkImage(root);
  return findings.filter(({ kind }) => kind === "root").map(({ severity, message }) => `${severity}: ${message}`);
}

test.for([
  ["a whole image", {}, "", "", undefined],
  ["one controller among the others gone", {}, "nvme", "nvme", undefined],
  ["a tree with no init", { init: false }, CONTROLLERS, CONTROLLERS, undefined],
  ["no controller anywhere", {}, CONTROLLERS, CONTROLLERS, /^error: there is no driver for the root's disk/],
  ["fstab's disk gone", VDA, "virtio_blk", "virtio_blk", /^error: there is no driver.*\/dev\/vda.*virtio_blk/],
  [
    "no filesystem, and no fstab",
    { fstab: null },
    "ext4 xfs squashfs erofs ubifs",
    "ext4 xfs squashfs erofs ubifs",
    /^error: .*filesystem/,
  ],
  ["a driver only in the root", VDA, "", "virtio_blk", /^error: \/boot\/initrd.* has no driver.*of no use/],
  ["a dependency only in the root", {}, "", "jbd2", /^error: \/boot\/initrd.*filesystem.*ext4/],
  ["a driver only in the initramfs", VDA, "virtio_blk", "", /^error: only the initramfs.*next rebuilt/],
  ["LVM with no mapper in the initramfs", { fstab: "/dev/mapper/a-b ext4" }, "", "dm_mod", /^error: .*volume.*dm_mod/],
  ["NFS with no network card", { fstab: "a:/b nfs" }, "e1000", "e1000", /^error: .*network card/],
  ["only a rare bus left", VDA, "virtio_pci", "virtio_pci", /^warning: only virtio_mmio is left.*virtio_pci/],
  [
    "only a built-in controller left",
    { builtIn: ["nvme"] },
    CONTROLLERS.replace(" nvme", ""),
    CONTROLLERS,
    /^warning: only what is built in/,
  ],
])("%s", async ([, image, goneFromRoot, goneFromInitramfs, finding]) => {
  const root = await machine(image);
  put(root, { [INITRD]: initramfsOf(root, without(goneFromInitramfs)) });
  if (goneFromRoot) await removeModules(root, goneFromRoot.split(" "));
  expect(await rootFindings(root)).toEqual(finding ? [expect.stringMatching(finding)] : []);
});

test("a stored lsmod says which disk the initramfs must reach", async () => {
  const root = await machine();
  put(root, { [INITRD]: initramfsOf(root, without("virtio_pci")) });
  await pruneImage(root, { lsmod: [saved(lsmodOf(LOADED))] });
  expect(await rootFindings(root)).toEqual([expect.stringMatching(/^error: \/boot\/initrd.*virtio_pci/)]);
});

test("a crash kernel's initramfs, and one left by another kernel, don't count", async () => {
  const root = await machine(VDA);
  put(root, {
    [INITRD]: initramfsOf(root, EVERY_MODULE),
    [`${INITRD}.kdump`]: initramfsOf(root, ["ext4"]),
    "boot/initrd.img-5.10.0": initramfsOf(root, ["ext4"]).subarray(0, 300),
  });
  expect(await rootFindings(root)).toEqual([]);
});

test("an image with the fall-back passes", async () => {
  const root = await machine({ fstab: null });
  put(root, { [INITRD]: initramfsOf(root, EVERY_MODULE) });
  await pruneImage(root, { keep: ["vfat"], initramfs: true });
  expect(await rootFindings(root)).toEqual([]);
});

test("with no initramfs, modules on the way are a warning only where the kernel is in the image", async () => {
  const kernel = { [`boot/vmlinuz-${VERSION}`]: "kernel" };
  const elsewhere = await checkImage(await machine());
  expect(elsewhere.notChecked).toContainEqual(expect.objectContaining({ kind: "root" }));
  expect(elsewhere.findings.filter(({ kind }) => kind === "root")).toEqual([]);
  expect(await rootFindings(await machine({ files: kernel }))).toEqual([
    expect.stringMatching(/^warning: .*no initramfs/),
  ]);
  expect(await rootFindings(await machine({ files: kernel, builtIn: ["ext4", "jbd2", "nvme"] }))).toEqual([]);
});

test("a damaged initramfs fails, and one for U-Boot is read", async () => {
  const root = await machine(VDA);
  const archive = initramfsOf(root, without("virtio_blk"));
  put(root, { [INITRD]: archive.subarray(0, 500) });
  expect(await rootFindings(root)).toEqual([expect.stringMatching(/^error: .*damaged or truncated/)]);
  put(root, { [INITRD]: withUBootHeader(Buffer.from("27051956".padEnd(128, "0"), "hex"), archive) });
  expect(await rootFindings(root)).toEqual([expect.stringMatching(/^error: .*virtio_blk/)]);
});

test("junk in an initramfs's place fails, as does a wrong U-Boot checksum, but not a RAM disk or a note", async () => {
  const root = await machine(VDA);
  const wrapped = withUBootHeader(Buffer.from("27051956".padEnd(128, "0"), "hex"), initramfsOf(root, EVERY_MODULE));
  const flipped = (at) => Buffer.from(wrapped).fill(wrapped.at(at) ^ 1, at, at + 1);
  put(root, { "boot/initramfs.conf": "a note" });
  for (const [content, finding] of [
    [wrapped],
    ["hsqs".padEnd(4096, "\0")],
    ["junk".repeat(500), /^error: .*neither a cpio archive/],
    ["", /^error: .*neither a cpio archive/],
    [flipped(40), /^error: .*header has a wrong checksum/],
    [flipped(wrapped.indexOf("switch_root")), /^error: .*doesn't match the checksum/],
  ]) {
    put(root, { [INITRD]: content });
    expect(await rootFindings(root)).toEqual(finding ? [expect.stringMatching(finding)] : []);
  }
});
