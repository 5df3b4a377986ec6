import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { capture, kernelVersion, LSMOD, realRoot } from "../support/kmodtrim.ts";
import { fixture } from "../support/system.ts";
import { planned, saved } from "./machine.ts";

const withInit = (name, fstab = "LABEL=root / ext4 defaults\n") =>
  realRoot(name, { "sbin/init": "\x7fELF", "etc/fstab": fstab });

test("on Debian 13, a built-in virtio bus is no evidence, and the lsmod of Debian 12 is", async () => {
  const root = await withInit("kernel13", "/dev/vda / ext4 defaults\n");
  expect(await planned(root, { keep: ["vfat"] })).toMatchObject({
    codes: ["root-fallback"],
    kept: expect.arrayContaining(["virtio_blk", "nvme", "ahci", "sd_mod", "usb_storage", "xhci_pci"]),
  });
  expect((await planned(root, { lsmod: [LSMOD] })).codes).toEqual([]);
  expect((await planned(root, { profile: [capture("q35-modalias.txt")] })).codes).toEqual([]);
});

test("on arm64, a board's tree closes the chain, and a PC's lsmod is named and keeps a board's drivers", async () => {
  const root = await withInit("kernel12-arm64");
  expect((await planned(root, { dtb: ["bcm2711-rpi-4-b"] })).codes).toEqual(["plugged-devices"]);
  const { codes, kept, text } = await planned(root, { lsmod: [LSMOD] });
  expect(codes).toEqual(["partial-evidence", "root-fallback", "unknown-module"]);
  expect(text).toMatch(/another architecture.*x86/);
  expect(kept).toEqual(expect.arrayContaining(["sdhci_iproc", "dw_mmc_rockchip", "dwc2", "phy_rockchip_emmc"]));
});

test("Debian's own initramfs scripts, and the tools that they run, keep nothing", async () => {
  const root = join(await fixture("debian12"), "root");
  const { kernels, codes } = await planned(join(root, `boot/initrd.img-${kernelVersion(root)}`), { lsmod: [LSMOD] });
  const kinds = kernels[0].keep.flatMap(({ reasons }) => reasons.map(({ kind }) => kind));
  expect({ codes, kinds: kinds.filter((kind) => /script|program/.test(kind)) }).toEqual({ codes: [], kinds: [] });
});

test("an lsmod of the generic kernel is from another build than the cloud kernel", async () => {
  const { text } = await planned(join(await fixture("kernel12-cloud"), "root"), { lsmod: [LSMOD] });
  expect(text).toMatch(/differently built kernel: this one has .* built in/);
});

test("Debian 12's lsmod through grep leaves the chain open, although it has the disk", async () => {
  const rows = readFileSync(LSMOD, "utf8").match(/^.*(virtio|ext4).*\n/gm);
  const { codes } = await planned(join(await fixture("debian12"), "root"), { lsmod: [saved(rows.join(""))] });
  expect(codes).toEqual(["partial-evidence", "root-fallback"]);
});
