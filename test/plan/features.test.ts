import { expect, test } from "vitest";
import { plan } from "../../src/index.ts";
import { smallRoot } from "../support/tree.ts";

const MODULES = {
  "kernel/fs/ext4.ko": {},
  "kernel/fs/fat.ko": {},
  "kernel/fs/vfat.ko": { depends: ["fat"], alias: "fs-vfat" },
  "kernel/fs/nls_cp437.ko": {},
  "kernel/net/cfg80211.ko": { softdep: "pre: crypto-sum" },
  "kernel/net/batman.ko": { depends: ["cfg80211"] },
  "kernel/crypto/sum.ko": { alias: "crypto-sum" },
  "kernel/drivers/net/wireless/a/one.ko": { depends: ["cfg80211"] },
  "kernel/drivers/net/wireless/two.ko": { depends: ["cfg80211"] },
  "updates/two.ko": { depends: ["cfg80211"] },
  "updates/vendor.ko": { depends: ["cfg80211"] },
  // Containers need more than this, so this kernel never ran them.
  "kernel/fs/overlay.ko": { alias: "fs-overlay" },
};
const WIFI = "Wi-Fi";
const FAT = "FAT (SD cards, EFI partitions)";
const total = ({ keep }) => keep.reduce((sum, { bytes }) => sum + bytes, 0);

test.each([
  ["nothing of them stays", {}, {}, [WIFI, FAT]],
  ["a driver stays", { keep: ["one"] }, {}, [FAT]],
  ["a driver from outside the kernel stays", { keep: ["vendor"] }, {}, [FAT]],
  ["only the core and a protocol stay", { keep: ["batman", "fat"] }, {}, [WIFI, FAT]],
  ["fstab keeps one", {}, { files: { "etc/fstab": "/dev/sda1 /efi vfat defaults\n" } }, [WIFI]],
  ["a driver is built in", {}, { builtin: { "kernel/drivers/net/wireless/three.ko": {} } }, [FAT]],
  ["the rules are off", { infer: false }, {}, [WIFI, FAT]],
  ["modprobe.d adds to one", {}, { files: { "etc/modprobe.d/a.conf": "softdep v* pre: batman\n" } }, [WIFI, FAT]],
  [
    "an install line stands for a name that one asks for",
    {},
    { files: { "etc/modprobe.d/a.conf": "softdep vfat pre: extras\ninstall extras /sbin/modprobe overlay\n" } },
    [WIFI, FAT],
  ],
  ["a part of one is dropped", { drop: ["sum", "one", "two", "kernel/fs/v*"], keep: ["fat"] }, {}, [FAT]],
])("when %s, each flag keeps what is lost, at the stated cost", async (_, given, kernel, expected) => {
  const root = await smallRoot(MODULES, kernel);
  const planWith = async ({ keep = [], preset = undefined } = {}) =>
    (await plan(root, { ...given, preset, keep: ["ext4", ...(given.keep ?? []), ...keep] })).kernels[0];
  const before = await planWith();
  const lost = before.lost.filter(({ without }) => !without);
  expect(lost.map(({ what }) => what)).toEqual(expected);
  for (const { what, keep, bytes } of lost) {
    const [flag, value] = keep.split(" ");
    const after = await planWith({ [flag.slice(2)]: [value] });
    expect(total(after) - total(before), keep).toBe(bytes);
    expect(after.lost.map((each) => each.what)).not.toContain(what);
  }
});

test.each([
  ["drivers/net/", WIFI, { preset: ["wifi"] }],
  ["vfat", FAT, { keep: ["ext4", "vfat"] }],
])("a --drop %s that the flag can't outrank is named", async (drop, what, flag) => {
  const root = await smallRoot(MODULES);
  const [before] = (await plan(root, { keep: ["ext4"], drop: [drop] })).kernels;
  const [after] = (await plan(root, { keep: ["ext4"], ...flag })).kernels;
  expect(before.lost.find((each) => each.what === what)).toMatchObject({
    without: `--drop ${drop}`,
    bytes: total(after) - total(before),
  });
});
