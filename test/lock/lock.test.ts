import { existsSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { plan } from "../../src/index.ts";
import { kernelDeb, packagedRoot } from "../support/dpkg.ts";
import { kmodtrim, succeed } from "../support/kmodtrim.ts";
import { modelRoot } from "../support/model.ts";
import { scratch, sh } from "../support/system.ts";
import { addKernel, dumpTree, put } from "../support/tree.ts";
import { BUILT_IN, device, hostFile, lockBy, lsmod, MODULES, textOf } from "./roots.ts";

const LOCK = `kmodtrim lock format 1
built-in inside  # lsmod
kernel 6.1.*-test
module mii  # a dependency of nic
module nic  # lsmod
`;
const DCCP = { "etc/modules-load.d/new.conf": "# new\ndccp_ipv4\n" };
const FIRMWARE = { "lib/firmware/nic.bin.xz": "", "lib/firmware/spare.bin": "" };
const locked = (text = LOCK) => ["--lock", hostFile(text), "--locked"];

test("a folder, a tar, a security update and an lsmod from a pipe give one lock", async () => {
  const [root, tar] = [await device(), join(scratch(), "root.tar")];
  await sh('tar -cf "$1" -C "$2" .', tar, root);
  for (const image of [root, tar, await device({ version: "6.1.7-test" })])
    expect(textOf(await lockBy("plan", image, ...lsmod()))).toBe(LOCK);
  const path = join(scratch(), "lock");
  await succeed(["plan", ".", "--lsmod", "-", "--lock", path], { cwd: root, input: "inside\nnic\n" });
  expect(textOf(path)).toBe(LOCK);
});

test("it is the same in a dry run, in every mode and after the prune, with the firmware that stays", async () => {
  const root = await device({
    files: { ...FIRMWARE, "usr/bin/kmod": "", "usr/sbin/modprobe": { link: "../bin/kmod" } },
  });
  const expected = `${LOCK.replace("kernel", "firmware nic.bin  # declared: nic\nkernel")}prunes firmware\n`;
  const given = [...lsmod(), "--firmware"];
  for (const flags of [["-n"], ["--mode", "rehearse"], ["--mode", "block"], ["--mode", "delete"]]) {
    expect(textOf(await lockBy("prune", root, ...given, ...flags)), flags.join(" ")).toBe(expected);
    if (flags.length > 1) await succeed(["plan", root, ...locked(expected)]);
  }
  expect(textOf(await lockBy("plan", root))).toBe(expected);
});

test("a reason has no line, version or host's path, and names a machine only where others differ", async () => {
  const root = await device({ files: { "etc/modules-load.d/6.1.0-test.conf": "\ndccp\n" } });
  const other = ["--lsmod", hostFile("nic\nspare\n", "b.txt")];
  const lock = textOf(await lockBy("plan", root, ...lsmod("nic"), ...other, "--keep", "kernel/dccp_ipv4.ko"));
  expect(lock.match(/^module.*/gm)).toEqual([
    "module dccp  # modules-load: /etc/modules-load.d/VERSION.conf",
    "module dccp_ipv4  # --keep kernel/dccp_ipv4.ko",
    "module mii  # a dependency of nic",
    "module nic  # lsmod",
    "module spare  # lsmod: b.txt",
  ]);
});

test("odd names stay on their lines, and read back", async () => {
  const names = ["a b#c", 'q"\\', "line\nmodule evil", "<<<<<<< x", "caf\u00e9\u00a0\u202e", "\x1b[31m"];
  const root = await device({ files: Object.fromEntries(names.map((name) => [`lib/firmware/${name}`, ""])) });
  writeFileSync(Buffer.from(`${root}/lib/firmware/\xe9`, "latin1"), "");
  const flags = ["plan", root, ...lsmod(), "--firmware"];
  const path = await lockBy(...flags);
  expect(textOf(path).match(/^firmware "[ -~]*$/gm)).toHaveLength(names.length + 1);
  await succeed([...flags, "--lock", path, "--locked"]);
});

test("kernels of one series are one, and a line names its flavours where they differ", async () => {
  const root = await device();
  await addKernel(root, MODULES, { version: "6.1.9-test", builtin: BUILT_IN });
  expect(textOf(await lockBy("plan", root, ...lsmod()))).toBe(LOCK);

  const cloud = { version: "6.1.9-cloud", builtin: { ...BUILT_IN, "kernel/mii.ko": { license: "GPL" } } };
  await addKernel(root, { "kernel/nic.ko": {} }, cloud);
  const both = textOf(await lockBy("plan", root, ...lsmod()));
  expect(both).toContain("kernel 6.1.*-cloud\nkernel 6.1.*-test\nmodule mii 6.1.*-test  # a dependency of nic\n");
  await succeed(["plan", root, ...lsmod(), "--kernel", "6.1.9-cloud", ...locked(both)]);
  expect((await kmodtrim(["plan", root, ...lsmod(), ...locked()])).stderr).toContain("+ kernel 6.1.*-cloud");
  expect((await kmodtrim(["plan", await device(), ...lsmod(), ...locked(both)])).stderr).toContain("- kernel");
});

test("an update beside its kernel can't hide that it keeps less", async () => {
  const root = await device();
  await addKernel(root, { "kernel/nic.ko": {} }, { version: "6.1.9-test", builtin: BUILT_IN });
  const { status, stderr } = await kmodtrim(["plan", root, ...lsmod(), ...locked()]);
  expect([status, stderr]).toEqual([
    1,
    expect.stringContaining("- module mii (in 6.1.9-test)  # gone from the kernel"),
  ]);
});

test.for([
  ["plan", {}],
  ["prune", {}],
  ["prune", { DPKG_MAINTSCRIPT_PACKAGE: "app" }],
])("%s --locked names what brings dccp in, and changes nothing (%j)", async ([command, variables]) => {
  const root = await packagedRoot(MODULES, { builtin: BUILT_IN, files: DCCP });
  const [before, flags, env] = [await dumpTree(root), locked(), { ...variables, DPKG_ROOT: root }];
  const { status, stderr } = await kmodtrim([command, root, ...lsmod(), ...flags], { env });
  expect(status).toBe(1);
  expect(stderr.split("\n").slice(1)).toEqual([
    "+ module dccp  # a dependency of dccp_ipv4",
    "+ module dccp_ipv4  # modules-load: /etc/modules-load.d/new.conf:2",
    "",
  ]);
  expect([await dumpTree(root), textOf(flags[1])]).toEqual([before, LOCK]);
  await succeed([command, root, ...lsmod(), ...flags.slice(0, 2)], { env });
  expect(textOf(flags[1])).toContain("module dccp_ipv4  # modules-load: /etc/modules-load.d/new.conf\n");
});

test("the library's error has a code and the changes", async () => {
  const refusal = plan(await device(), { keep: ["nic", "inside", "spare"], lock: hostFile(LOCK), locked: true });
  await expect(refusal).rejects.toMatchObject({ code: "lock-differs", details: ["+ module spare  # --keep spare"] });
});

test("a lock that people and tools have handled still reads, and --locked leaves it alone", async () => {
  const [root, lines] = [await device(), LOCK.trimEnd().split("\n")];
  for (const text of [
    `\ufeff${LOCK.replaceAll("\n", "\r\n")}`,
    `# ours\n\n${[...lines, ...lines].reverse().join("\n\n")}`,
    LOCK.replace(/#.*/g, "# other words").replaceAll(" ", "\t"),
    LOCK.replace(/ *#.*/g, ""),
  ]) {
    const flags = locked(text);
    await succeed(["plan", root, ...lsmod(), ...flags]);
    expect(textOf(flags[1])).toBe(text);
  }
});

test("a lock that can't be understood is refused by its line", async () => {
  const root = await device();
  for (const [text, message] of [
    [LOCK.replace("module mii", "<<<<<<< HEAD\n$&"), ":4: this is a conflict marker"],
    [`${LOCK}new kind of line\n`.replace("format 1", "format 2"), "has format 2, from a later kmodtrim"],
    [`${LOCK}modul x\n`, ':6: "modul x" is no line of a lock'],
    [`${LOCK}firmware "x\n`, ":6: "],
    [`${LOCK}module x because\n`, ':6: "because" is no kernel of this lock'],
    ["nic\n", "is no lock"],
    ["", "is empty"],
  ]) {
    const { status, stderr } = await kmodtrim(["plan", root, ...lsmod(), ...locked(text)]);
    expect([status, stderr]).toEqual([1, expect.stringContaining(message)]);
  }
});

test("a mistake in the flags is refused before anything changes", async () => {
  const [root, given] = [await device(), lsmod()];
  const before = await dumpTree(root);
  for (const [flags, message] of [
    [["--locked"], "give --lock FILE too"],
    [["--lock", join(scratch(), "none"), "--locked"], "there is no lock"],
    [["--lock", given[1]], "would overwrite --lsmod"],
    [["--lock", join(root, "lib/modules/6.1.0-test/modules.dep")], "would overwrite the image"],
    [["--lock", scratch()], "is no file"],
    [["--lock", join(scratch(), "none/lock")], "no such file or folder"],
  ])
    expect((await kmodtrim(["prune", root, ...given, ...flags])).stderr).toContain(message);
  expect(await dumpTree(root)).toBe(before);
});

test.for(["plan", "prune"])("a %s that fails leaves the lock as it was", async (command) => {
  const path = hostFile("old");
  const { status } = await kmodtrim([command, await device(), ...lsmod("nic mii odd"), "--strict", "--lock", path]);
  expect([status, textOf(path), readdirSync(dirname(path))]).toEqual([1, "old", ["file"]]);
});

test("a config file's lock lies beside it, and why leaves it alone", async () => {
  const [root, config] = [await device(), hostFile('lsmod = "lsmod.txt"\nlock = "own.lock"\n', "kmodtrim.toml")];
  const path = join(dirname(config), "own.lock");
  put(dirname(config), { "lsmod.txt": "nic\ninside\n" });
  await succeed(["plan", root, "--config", config]);
  expect(textOf(path)).toBe(LOCK);
  expect((await kmodtrim(["plan", root, "--config", config, "--keep", "spare", "--locked"])).status).toBe(1);
  rmSync(path);
  await succeed(["why", root, "nic", "--config", config]);
  await succeed(["plan", root, "--config", config, "--no-lock"]);
  expect(existsSync(path)).toBe(false);
});

test("a lock that lies in the image is written again, and keeps nothing itself", async () => {
  const root = await modelRoot();
  const [path, flags] = [join(root, "etc/device.lock"), ["plan", root, "--keep", "ext4"]];
  const expected = textOf(await lockBy(...flags));
  for (const more of [["--keep", "nf_conntrack"], []]) await succeed([...flags, ...more, "--lock", path]);
  expect(textOf(path)).toBe(expected);
});

test("repack gives the next kernel the image's lock, and writes no package for one that differs", async () => {
  const root = await packagedRoot(MODULES, { files: FIRMWARE });
  const path = await lockBy("prune", root, ...lsmod("nic"), "--firmware");
  const output = join(scratch(), "slim.deb");
  const repack = async (modules) => ["repack", await kernelDeb("6.1.5-test", modules), "--for", root, "-o", output];
  const grown = await repack({ ...MODULES, "kernel/mii.ko": { depends: ["dccp"] } });
  const { status, stderr } = await kmodtrim([...grown, "--lock", path, "--locked"]);
  expect([status, existsSync(output)]).toEqual([1, false]);
  expect(stderr).toContain("+ module dccp  # a dependency of ");
  expect((await kmodtrim([...grown, "--lock", grown[1]])).stderr).toContain("would overwrite the stock package");
  const same = await repack(MODULES);
  for (const flags of [["--dry-run"], []]) expect(textOf(await lockBy(...same, ...flags))).toBe(textOf(path));
});
