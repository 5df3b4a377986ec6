import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { check, plan, prune } from "../../src/index.ts";
import { hostFile, namesOf } from "../support/hardware.ts";
import { kmodtrim, succeed } from "../support/kmodtrim.ts";
import { scratch, sh } from "../support/system.ts";
import { addKernel, dumpTree, put, smallRoot, VERSION } from "../support/tree.ts";

const MODULES = {
  "kernel/ext4.ko": { alias: "fs-ext4" },
  "kernel/nic.ko": { alias: "pci:v00005678d*", firmware: "nic.bin" },
  "kernel/xfs.ko": { alias: "fs-xfs", depends: ["tables"] },
  "kernel/tables.ko": {},
  "kernel/radio.ko": { firmware: "radio.bin" },
};
const SYSTEMD = {
  "usr/bin/kmod": "",
  "usr/lib/systemd/systemd": "",
  "usr/lib/systemd/system/sysinit.target": "",
  "sbin/init": { link: "/lib/systemd/systemd" },
};
const BUSYBOX = { "usr/bin/kmod": "", "sbin/init": "", "etc/inittab": "::sysinit:/etc/init.d/rcS\n" };
const FIRMWARE = { "usr/lib/firmware/nic.bin": "n", "usr/lib/firmware/radio.bin": "r" };
const keep = ["ext4", "nic"];
const XFS_LINE = { "etc/fstab": "/dev/sdb1 /data xfs defaults 0 0\n" };

const newRoot = (files = SYSTEMD) => smallRoot(MODULES, { files });
async function blockedRoot(files = SYSTEMD) {
  const root = await newRoot(files);
  await prune(root, { keep, mode: "block" });
  return root;
}
const isBlocked = async (root, name) => (await succeed(["why", root, name])).includes("blocked now, by kmodtrim's own");
const errorsOf = async (root) => (await check(root)).findings.filter(({ severity }) => severity === "error");

test.for(["block", "rehearse"])(
  "%s removes nothing, says so, and holds the other flags back until delete",
  async (mode) => {
    const root = await newRoot({ ...SYSTEMD, ...FIRMWARE, "var/lib/opkg/status": "" });
    const before = await dumpTree(root);
    const args = ["prune", root, "--keep", "ext4,nic", "--mode", mode, "--firmware", "--initramfs", "--strict"];
    await succeed([...args, "--dry-run"]);
    expect(await dumpTree(root)).toBe(before);

    const summary = await succeed(args);
    expect(summary).toMatch(/5 modules -> 2 kept, 3 (blocked|logged if they load)\n/);
    expect(summary).toContain("no space is freed, and --initramfs, --firmware wait for --mode delete");
    expect((await dumpTree(root)).split("\n")).toEqual(expect.arrayContaining(before.split("\n")));
    const again = await prune(root);
    expect(again).toMatchObject({ mode, outcome: "unchanged", deferred: ["--initramfs", "--firmware"], warnings: [] });
    expect(again.firmware).toBeUndefined();
    expect(await succeed(["plan", root])).not.toContain("would free");

    await prune(root, { mode: "delete" });
    expect(existsSync(join(root, "usr/lib/firmware/radio.bin"))).toBe(false);
  },
);

describe.for([
  ["systemd", SYSTEMD],
  ["busybox", BUSYBOX],
])("under %s", ([, files]) => {
  test.for([
    ["block", "delete"],
    ["rehearse", "delete"],
    ["block", "rehearse", "block"],
    ["rehearse", "block", "rehearse", "delete"],
  ])("%s, %s and so on end as the last mode alone does", async (modes) => {
    const [root, direct] = [await newRoot(files), await newRoot(files)];
    for (const mode of modes) await prune(root, { keep, mode });
    await prune(direct, { keep, mode: modes.at(-1) });
    expect(await dumpTree(root)).toBe(await dumpTree(direct));
  });
});

test("a block's hooks go with it", async () => {
  const root = await blockedRoot({ ...SYSTEMD, "usr/share/initramfs-tools/conf-hooks.d/own": "" });
  expect(await dumpTree(root)).toMatch(/do-kmodtrim-block.*conf-hooks.d\/kmodtrim/s);
  await prune(root, { mode: "rehearse" });
  expect(await dumpTree(root)).not.toMatch(/do-kmodtrim-block|conf-hooks.d\/kmodtrim/);
});

test("a watch that the user enabled outlasts the mode, and one that the mode needs can't be disabled", async () => {
  const root = await blockedRoot();
  const hook = (action) => kmodtrim(["hook", action, "--watch", "--root", root]);
  expect(await hook("disable")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("carries out --mode block"),
  });
  expect(await succeed(["hook", "disable", "--root", root])).toContain("the watch stays for --mode block");
  await hook("enable");
  await prune(root, { mode: "delete" });
  expect(await succeed(["hook", "status", "--root", root])).toMatch(/^watch: +on; .*removed modules/m);
});

test("--reset keeps the mode, and no slip of the flag deletes", async () => {
  const root = await blockedRoot();
  expect(await prune(root, { reset: true, keep: ["ext4"] })).toMatchObject({ mode: "block" });
  expect(await isBlocked(root, "nic")).toBe(true);
  for (const slip of [
    ["--mode"],
    ["--mode", "blok"],
    ["--mode="],
    ["--mode", "--strict"],
    ["--mode=block", "--mode=delete"],
  ])
    expect((await kmodtrim(["prune", root, ...slip])).status, String(slip)).toBe(2);
  await expect(prune(root, { mode: true })).rejects.toMatchObject({ code: "usage" });
  expect(existsSync(join(root, `lib/modules/${VERSION}/kernel/xfs.ko`))).toBe(true);
});

test("after delete, a mode says that what is gone stays gone", async () => {
  const root = await newRoot();
  await prune(root, { keep });
  expect((await prune(root, { mode: "block" })).warnings).toEqual([
    expect.stringMatching(/lost 3 modules.*gone stay gone/),
  ]);
  expect((await prune(root)).warnings).toEqual([]);
  expect(await kmodtrim(["restore", root, "xfs"])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("--from"),
  });
  await succeed(["restore", root, "xfs", "--from", await newRoot()]);
  expect([await isBlocked(root, "xfs"), await isBlocked(root, "tables")]).toEqual([false, false]);
});

test("a new need fails check, plan and why name our block, and a prune lifts it", async () => {
  const root = await blockedRoot();
  expect(await errorsOf(root)).toEqual([]);
  put(root, XFS_LINE);
  expect(await errorsOf(root)).toMatchObject([
    { subject: "xfs", message: expect.stringMatching(/xfs, tables are blocked by kmodtrim's own.*\/etc\/fstab:1/) },
  ]);
  expect(await plan(root)).toMatchObject({ kernels: [{ unblock: ["tables", "xfs"] }], warnings: [] });
  expect(await succeed(["why", root, "xfs"])).toMatch(/stays:.*a new prune lifts that/s);
  expect(await succeed(["prune", root])).toContain("This lifted kmodtrim's own block of tables, xfs.");
  expect(await errorsOf(root)).toEqual([]);

  await prune(root, { mode: "rehearse", reset: true, keep, infer: false });
  expect(await isBlocked(root, "xfs")).toBe(false);
});

test("restore and add lift the block for a module and what it needs, and later prunes keep to that", async () => {
  const root = await blockedRoot();
  const modules = await dumpTree(join(root, "lib/modules"));
  expect(await succeed(["restore", root, "fs-xfs"])).toContain("2 more modules: tables, xfs");
  expect(await dumpTree(join(root, "lib/modules"))).toBe(modules);
  expect([await isBlocked(root, "tables"), await isBlocked(root, "radio")]).toEqual([false, true]);
  await succeed(["add", "radio", "--root", root]);
  expect(await isBlocked(root, "radio")).toBe(false);
  expect(namesOf(await prune(root, { mode: "delete" }))).toEqual(["ext4", "nic", "radio", "tables", "xfs"]);
  expect(await kmodtrim(["restore", root, "xfs"])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("--from"),
  });
});

test("a tar is blocked and restored into an output", async () => {
  const folder = scratch();
  await sh(`tar -C "$1" -cf "$2/root.tar" .`, await newRoot(), folder);
  const [stock, blocked, lifted] = ["root", "blocked", "lifted"].map((name) => join(folder, `${name}.tar`));
  await prune(stock, { keep, mode: "block", output: blocked });
  await succeed(["restore", blocked, "-o", lifted]);
  expect([await isBlocked(blocked, "radio"), await isBlocked(lifted, "radio")]).toEqual([true, false]);
});

test("check follows the device's reasoning for a later kernel, and a spared one has no block", async () => {
  const root = await blockedRoot();
  const { "kernel/nic.ko": nic, ...others } = MODULES;
  const later = { ...others, "kernel/ext4.ko": { alias: "fs-ext4", depends: ["tables"] }, "kernel/new-nic.ko": nic };
  await addKernel(root, later, { version: "6.2.0" });
  const why = await succeed(["why", root, "*", "--kernel", "6.2.0"]);
  expect(why.match(/(?<=with: kmodtrim restore \S+ )\w+/g)).toEqual(["radio", "xfs"]);
  expect(await errorsOf(root)).toEqual([]);

  await prune(root, { reset: true, keep: ["ext4"], kernel: "6.2.0" });
  expect(await succeed(["why", root, "xfs", "--kernel", VERSION])).not.toContain("blocked now");
});

test("leaving a rehearsal warns of what it logged and the prune doesn't keep", async () => {
  const root = await newRoot();
  await prune(root, { keep, mode: "rehearse" });
  put(root, { "var/lib/kmodtrim/missed": "radio\nxfs\n" });
  const warnings = async (options) => (await plan(root, { mode: "delete", ...options })).warnings;
  expect(await warnings({ drop: ["radio"] })).toEqual([expect.stringContaining("the rehearsal saw xfs load")]);
  const profile = [hostFile("a.profile", "kmodtrim-profile 1\nmodule ext4\nmissed radio\nmissed xfs\nend\n")];
  expect(await warnings({ profile })).toEqual([]);
});

test.for([
  ["an unknown init", { "usr/bin/kmod": "", "sbin/init": "" }, 0, /would start the watch, so nothing would be blocked/],
  ["busybox's modprobe", { ...BUSYBOX, "bin/busybox": "", "sbin/modprobe": { link: "/bin/busybox" } }, 0, /not kmod's/],
  ["no kmod", { "sbin/init": "" }, 1, /has no kmod/],
])("a block in a root with %s says so at each prune", async ([, files, status, message]) => {
  const root = await newRoot(files);
  for (let time = 0; time < 2; time++)
    expect(await kmodtrim(["prune", root, "--keep", "ext4", "--mode", "block"])).toMatchObject({
      status,
      stderr: expect.stringMatching(message),
    });
});

test("a damaged list is named, and a prune mends the image once it is deleted", async () => {
  const root = await blockedRoot();
  const list = join(root, "usr/lib/kmodtrim/kept");
  const whole = readFileSync(list, "utf8");
  put(root, { "usr/lib/kmodtrim/kept": whole.slice(0, 150) });
  await expect(check(root)).rejects.toMatchObject({ code: "damaged-record" });
  rmSync(list);
  await prune(root);
  expect(await isBlocked(root, "xfs")).toBe(true);
});
