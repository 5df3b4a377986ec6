import { join } from "node:path";
import { expect, test } from "vitest";
import { kmodtrim, LSMOD, succeed } from "../support/kmodtrim.ts";
import { fixture, scratch, sh } from "../support/system.ts";
import { device, hostFile, lockBy, lsmod, MODULES, textOf } from "./roots.ts";

const rootOf = async (name) => join(await fixture(name), "root");

test("Debian 12's lock is short, and its difference from Debian 13 has the causes", async () => {
  const lock = await lockBy("plan", await rootOf("debian12"), "--lsmod", LSMOD);
  expect(textOf(lock).split("\n").length).toBeLessThan(120);
  expect(textOf(lock)).not.toMatch(/:\d+$|\.ko|6\.1\.0/m);
  const { status, stdout } = await kmodtrim(["diff", lock, await rootOf("system13"), "--lsmod", LSMOD]);
  expect(status).toBe(1);
  expect(stdout.split("\n").length).toBeLessThan(40);
  expect(stdout).toContain("- module fuse  # now built in\n");
  expect(stdout).toContain("- module t10_pi  # gone from the kernel\n");
  expect(stdout).toMatch(/^\+ module vsock_loopback .*systemd-ssh-generator/m);
});

test("a board's tree has a line by its name", async () => {
  const lock = await lockBy("plan", await rootOf("kernel12-arm64"), "--dtb", "bcm2837-rpi-3-b", "--device-trees");
  expect(textOf(lock).match(/^device-tree \S+\.dtb .*|^prunes.*/gm)).toEqual([
    "device-tree bcm2837-rpi-3-b.dtb  # dtb: bcm2837-rpi-3-b.dtb",
    "prunes device-tree",
  ]);
});

test("what only a filesystem image's own format asks for makes no difference", async () => {
  const filesystems = { "kernel/ext4.ko": { alias: "fs-ext4", depends: ["mii"] }, "kernel/lz.ko": {} };
  const root = await device(
    {},
    { ...MODULES, ...filesystems, "kernel/squashfs.ko": { alias: "fs-squashfs", depends: ["lz"] } },
  );
  const [folder, given] = [scratch(), lsmod()];
  await sh('cd "$2"; mke2fs -q -t ext4 -d "$1" ext4 8M; mksquashfs "$1" squashfs -quiet -no-progress', root, folder);
  const lock = await lockBy("plan", root, ...given);
  for (const type of ["ext4", "squashfs"]) {
    const own = join(folder, `${type}.lock`);
    const plan = await succeed(["plan", join(folder, type), ...given, "--lock", own, "--json"]);
    expect(JSON.parse(plan).kernels[0].keep.map(({ name }) => name)).toContain(type);
    expect(textOf(own)).toBe(textOf(lock));
    expect(await succeed(["diff", hostFile(plan), join(folder, type), ...given])).toBe("");
  }
});
