import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { prune } from "../../src/index.ts";
import { checkImage } from "../../src/operations/check.ts";
import { Refusal } from "../../src/support/errors.ts";
import { parseBinaryIndex } from "../../src/verify/check/binary-index.ts";
import { packagedRoot } from "../support/dpkg.ts";
import { elfModule } from "../support/elf.ts";
import { hostFile } from "../support/hardware.ts";
import { must, scratch, sh } from "../support/system.ts";
import { addKernel, put, smallRoot, VERSION } from "../support/tree.ts";

const FOLDER = `lib/modules/${VERSION}`;
const MODULES = {
  "kernel/base.ko": {},
  "kernel/fs/acme.ko.xz": { alias: "fs-acme" },
  "kernel/fs/odd.ko.xz": { alias: "fs-strange" },
  "kernel/net/one.ko": {},
  "kernel/net/two.ko": {},
};

const found = async (root, options = {}) =>
  (await checkImage(root, options)).findings.map(({ severity, kind, subject }) => `${severity} ${kind} ${subject}`);

/** As another tool prunes: modules.order stays, and depmod runs again. */
async function strip(root, ...paths) {
  for (const path of paths) rmSync(join(root, FOLDER, path));
  await must("depmod", ["-b", root, "-C", "/dev/null", VERSION]);
}

test("an alias is traced to its lost module by a stale index, or by its name", async () => {
  const root = await smallRoot(MODULES, { files: { "etc/modules": "fs-acme\nfs-strange\n" } });
  rmSync(join(root, FOLDER, "kernel/fs/odd.ko.xz"));
  expect(await found(root)).toContain("error need odd");
  await strip(root, "kernel/fs/acme.ko.xz");
  expect(await found(root)).toEqual(["error need acme", "warning need fs-strange"]);
});

test("a profile's driver is missed by what the prune noted, when nothing else has its alias", async () => {
  const root = await smallRoot({ ...MODULES, "kernel/nic.ko": { alias: "platform:acme-*" } });
  await prune(root, { profile: [hostFile("devices.txt", "platform:acme-nic\nplatform:driverless\n")] });
  expect(await found(root)).toEqual([]);
  await strip(root, "kernel/nic.ko");
  expect(await found(root)).toEqual(["warning need nic"]);
});

test("after --no-infer an inferred need only warns, and after --drop it doesn't count", async () => {
  const files = { "etc/modules": "one\nfs-acme\n" };
  const [uninferred, dropped] = [await smallRoot(MODULES, { files }), await smallRoot(MODULES, { files })];
  await prune(uninferred, { keep: ["base"], infer: false });
  expect(await found(uninferred)).toEqual(["warning need acme", "warning need one"]);
  await prune(dropped, { keep: ["base"], drop: ["net/", "fs-acme"] });
  expect(await found(dropped)).toEqual([]);
});

test("a udev rule's module and a softdep only warn; a listed alias that the blacklist stops fails", async () => {
  const root = await smallRoot(
    { ...MODULES, "kernel/base.ko": { softdep: "pre: two" } },
    {
      files: {
        "etc/udev/rules.d/50-a.rules": 'SUBSYSTEM=="usb", RUN+="/sbin/modprobe one"\n',
        "etc/modules": "fs-acme\n",
        "etc/modprobe.d/a.conf": "blacklist acme\n",
      },
    },
  );
  await strip(root, "kernel/net/one.ko", "kernel/net/two.ko", "kernel/fs/acme.ko.xz");
  expect(await found(root)).toEqual(["error need acme", "warning dependency two", "warning need one"]);
});

test("a kept folder that lost some modules warns, and one that lost all fails", async () => {
  const root = await smallRoot(MODULES);
  await prune(root, { keep: ["base", "net/"] });
  await strip(root, "kernel/net/one.ko");
  expect(await found(root)).toEqual(["warning need one"]);
  await strip(root, "kernel/net/two.ko");
  expect(await found(root)).toEqual(["error need one"]);
});

test("modules.active counts with no stored selection, in a tar too", async () => {
  const root = await smallRoot(MODULES, { files: { [`${FOLDER}/modules.active`]: "one:S\ntwo:2\nelsewhere:1\n" } });
  await strip(root, "kernel/net/one.ko", "kernel/net/two.ko");
  const tar = join(scratch(), "root.tar");
  await must("tar", ["-C", root, "-cf", tar, "."]);
  expect(await found(tar)).toEqual(["error need one", "error need two", "warning need elsewhere"]);
});

test("each kernel is checked by itself, and one that --kernel spared is not held to the selection", async () => {
  const root = await smallRoot(MODULES);
  await addKernel(root, { "kernel/other.ko": {} }, { version: "6.12.0" });
  await prune(root, { keep: ["base"], kernel: VERSION });
  expect(await found(root)).toEqual([]);
  rmSync(join(root, "lib/modules/6.12.0/modules.dep.bin"));
  expect((await checkImage(root)).findings).toMatchObject([{ kind: "index", kernel: "6.12.0" }]);
  expect(await found(root, { kernel: VERSION })).toEqual([]);
});

test("BusyBox's modprobe needs no binary index", async () => {
  const root = await smallRoot(MODULES, { files: { "bin/busybox": "", "sbin/modprobe": { link: "../bin/busybox" } } });
  await sh(`rm "$1"/*.bin`, join(root, FOLDER));
  expect(await found(root)).toEqual([]);
});

test("a module replaced by one with other dependencies makes the index stale", async () => {
  const root = await smallRoot(MODULES);
  await addKernel(
    root,
    { ...MODULES, "kernel/net/one.ko": { depends: ["base"], softdep: "pre: two" } },
    { index: false },
  );
  expect(await found(root)).toEqual(["dep", "dep.bin", "softdep"].map((name) => `error index modules.${name}`));
});

test("a damaged module is a finding even when the index must be rebuilt", async () => {
  const root = await smallRoot(MODULES);
  put(root, {
    [`${FOLDER}/kernel/fs/acme.ko.xz`]: Buffer.from("fd377a585a0000", "hex"),
    [`${FOLDER}/extra/new.ko`]: "",
  });
  expect(await found(root)).toEqual(expect.arrayContaining(["error unreadable acme", "error unreadable new"]));
});

test("a real System.map says what the kernel exports, on 32-bit big-endian too", async () => {
  const elf = { bits: 32, bigEndian: true, machine: 20, imports: ["printk", "no_such"], weak: ["perhaps"] };
  const files = { [`boot/System.map-${VERSION}`]: "c0000000 T no_such\nc0000010 r __ksymtab_printk\n" };
  const { findings } = await checkImage(await smallRoot({ "kernel/a.ko": {} }, { elf, files }));
  expect(findings).toMatchObject([{ kind: "symbol", message: expect.stringContaining("a needs no_such, which") }]);
});

test("the kernel's configuration outranks its modules on the machine type", async () => {
  const files = { [`boot/config-${VERSION}`]: "CONFIG_ARM64=y\nCONFIG_64BIT=y\n" };
  const root = await smallRoot({ "kernel/a.ko": {} }, { files });
  expect(await found(root)).toEqual(["error machine a"]);
  put(root, { [`${FOLDER}/kernel/a.ko`]: elfModule({ machine: 183, info: [`vermagic=${VERSION} SMP`] }) });
  expect(await found(root)).toEqual([]);
});

test("firmware: another version or a compressed file will do, a dangling link won't, and a dropped file is not missed", async () => {
  const root = await smallRoot(
    {
      "kernel/fine.ko": { firmware: ["a-6.ucode", "b.bin", "board*.txt", "dropped.bin"] },
      "kernel/linked.ko": { firmware: "c.bin" },
    },
    {
      builtin: { "kernel/inside.ko": { firmware: "d.bin" } },
      files: {
        "usr/lib/firmware/a-4.ucode": "",
        "usr/lib/firmware/b.bin.zst": "",
        "usr/lib/firmware/c.bin": { link: "nowhere" },
        "usr/lib/firmware/dropped.bin": "",
      },
    },
  );
  await prune(root, { keep: ["fine", "linked"], dropFirmware: ["dropped.bin"] });
  expect(await found(root)).toEqual(["warning firmware inside", "warning firmware linked"]);
});

test("dpkg: a sum left for a missing file is an error, unless dpkg was told to exclude the file", async () => {
  const root = await packagedRoot(MODULES);
  await strip(root, "kernel/net/one.ko");
  await sh(`sed -i /one.ko/d "$1"/var/lib/dpkg/info/linux-image-6*.list`, root);
  expect(await found(root)).toEqual([`error dpkg linux-image-${VERSION}`]);
  put(root, { "etc/dpkg/dpkg.cfg.d/slim": "path-exclude=/lib/modules/*/kernel/net/*\n" });
  expect(await found(root)).toEqual([]);
});

test("a binary index is read as depmod wrote it, and any damage is read or refused", async () => {
  const whole = readFileSync(join(await smallRoot(MODULES), FOLDER, "modules.alias.bin"));
  expect(parseBinaryIndex(whole).sort()).toEqual([
    ["fs_acme", "acme"],
    ["fs_strange", "odd"],
  ]);
  const loop = Buffer.from("b007f45700020001" + "2000000c" + "6161" + "2000000c", "hex");
  expect(() => parseBinaryIndex(loop)).toFailWith("its nodes overlap");
  fc.assert(
    fc.property(fc.nat(whole.length - 1), fc.nat(255), (at, value) => {
      try {
        return Array.isArray(parseBinaryIndex(Buffer.from(whole).fill(value, at, at + 1)));
      } catch (error) {
        return error instanceof Refusal;
      }
    }),
    { numRuns: 1000 },
  );
});
