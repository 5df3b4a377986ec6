import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { withPrepared } from "../../src/verify/boot/guest.ts";
import { qemuArguments } from "../../src/verify/boot/qemu.ts";
import { made } from "../support/images.ts";
import { kmodtrim } from "../support/kmodtrim.ts";
import { fakeRoot } from "./fake-root.ts";

const warn = () => {};

test("a root that is in use is refused before any guest starts", async () => {
  const result = await kmodtrim(["boot", await fakeRoot({ "proc/self": { link: "1" } })]);
  expect(result).toMatchObject({ status: 1, stdout: "", stderr: expect.stringContaining("is in use") });
});

test("picks the devices that the image has drivers for, and gives the card no way out", async () => {
  const root = await fakeRoot({}, ["ext4", "virtio_blk", "sdhci-pci", "mmc_block", "e1000"]);
  const args = await withPrepared(root, { tasks: {}, warn }, async ({ guest }) => qemuArguments(guest).join(" "));
  expect(args).toContain("-accel tcg,thread=single ");
  expect(args).toContain("root=/dev/mmcblk0 ");
  expect(args).toContain("-netdev user,id=net,restrict=on -device sdhci-pci -device sd-card,drive=root -device e1000,");
});

test.each([
  ["id:2:initdefault:\nl2:2:wait:/etc/init.d/rc 2", "kmt:12345:once:"],
  ["::sysinit:/sbin/openrc sysinit\n::wait:/sbin/openrc default", "::once:"],
])("starts the agent from the inittab %j", async (inittab, entry) => {
  const root = await fakeRoot({ "etc/inittab": inittab });
  const archive = await withPrepared(root, { tasks: {}, warn }, async ({ guest }) =>
    readFileSync(join(guest.folder, guest.files.initramfs), "latin1"),
  );
  expect(archive).toContain(`${inittab}\n${entry}/.kmodtrim-boot/agent.sh\n`);
});

test("a tar with everything in one folder is booted from that folder", async () => {
  const at = await made(`cp -a "$1" rootfs; tar -cf in rootfs`, await fakeRoot({ "etc/marker": "here" }));
  const archive = await withPrepared(at("in"), { tasks: {}, warn }, async ({ guest }) =>
    readFileSync(join(guest.folder, guest.files.initramfs), "latin1"),
  );
  expect(archive).toMatch(/0etc\/marker\0/);
});
