import { existsSync, readdirSync, readFileSync, readlinkSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { hasEmlog, installEmlog } from "../../src/emlog/install.ts";
import { withImage } from "../../src/image/open.ts";
import { pruneImage } from "../../src/operations/prune.ts";
import { kmodtrim } from "../support/kmodtrim.ts";
import { must, scratch, sh } from "../support/system.ts";
import { addKernel, dumpTree, put, smallRoot, VERSION } from "../support/tree.ts";
import { emlog, fakeKo, installedKo, text } from "./roots.ts";

const FOLDER = `lib/modules/${VERSION}`;
const SIZE_FILE = "etc/modprobe.d/zz-emlog-size.conf";
const MODULES = { "kernel/a.ko": {}, "kernel/b.ko": {} };
const SYSTEMD = { "usr/lib/systemd/systemd": "" };
const ko = fakeKo();
const plainRoot = (files = {}) => smallRoot(MODULES, { files: { ...SYSTEMD, ...files } });
const modprobe = (root, version = VERSION) =>
  must("modprobe", ["-d", root, "-S", version, "-C", "/dev/null", "-D", "emlog"]);
const declared = (root) => text(root, "etc/emlog.conf").split("\n").slice(1, -1);

test("a root with no dpkg gets the module, its index and its static entry, and a second run changes nothing", async () => {
  const root = await plainRoot();
  expect((await emlog(root, { ko, log: ["/var/log/app:64"] })).warnings).toEqual([]);
  expect(await modprobe(root)).toContain("/updates/emlog.ko");
  expect(text(root, `${FOLDER}/modules.active`)).toMatch(/^emlog:S$/m);
  expect(text(root, "etc/modules-load.d/emlog.conf")).toBe("emlog\n");
  expect(existsSync(join(root, "var/lib/dpkg"))).toBe(false);
  const before = await dumpTree(root);
  for (const options of [{}, { ko, log: ["/var/log/app:64"] }])
    expect((await emlog(root, options)).changes).toEqual([]);
  expect(await dumpTree(root)).toBe(before);
});

test.for(["xz", "zst", "gz"])("the module is compressed as the others are: %s", async (ending) => {
  const root = await smallRoot({ [`kernel/a.ko.${ending}`]: {} }, { index: false });
  await emlog(root, { ko });
  const file = installedKo(root);
  expect(file).toMatch(new RegExp(`emlog.ko.${ending}$`));
  await sh(`"$1" -dc <"$2" | cmp - "$3"`, { xz: "xz", zst: "zstd", gz: "gzip" }[ending], file, ko);
  expect(text(root, `${FOLDER}/modules.dep`)).toContain(`updates/emlog.ko.${ending}:`);
  if (ending === "xz") expect(await must("xz", ["--robot", "-lvv", file])).toMatch(/CRC32.*--lzma2=dict=1MiB/);
  expect((await emlog(root, { ko: file })).changes).toEqual([]);
});

test.for([
  ["another release", { ko: fakeKo({ version: "6.1.1-test" }) }, {}, /has the vermagic "6.1.1-test/],
  ["other options", { ko: fakeKo({ options: "SMP preempt " }) }, {}, /has the vermagic/],
  ["another machine", { ko: fakeKo({ machine: 183 }) }, {}, /is built for arm64/],
  ["another module", { ko: fakeKo({ name: "loop" }) }, {}, /is the module loop/],
  ["no module", { ko: "/etc/passwd" }, {}, /no ELF file/],
  ["no file", { ko: "/nonexistent.ko" }, {}, /no such file/],
  ["no headers", {}, {}, /install linux-headers-6.1.0-test in either, or give --kdir/],
  ["no headers at --kdir", { kdir: "/etc" }, {}, /--kdir \/etc: it lacks a Makefile/],
  ["no such kernel", { ko, kernel: "5.0" }, {}, /has no kernel 5.0/],
  ["a log below a log", { ko, log: ["/a:8", "/a/b:8"] }, {}, /lies below/],
  ["a file of someone else's", { ko }, { "usr/bin/nbcat": "mine" }, /nbcat exists, and kmodtrim did not install it/],
  ["a file of a package", { ko }, { "var/lib/dpkg/info/old.list": "/usr/bin/mkemlog\n" }, /belongs to the package old/],
])("%s is refused, with nothing changed", async ([, options, files, message]) => {
  const root = await plainRoot(files);
  const before = await dumpTree(root);
  await expect(emlog(root, options)).rejects.toFailWith(message);
  expect(await dumpTree(root)).toBe(before);
});

describe("logs", () => {
  test("add to the earlier ones and to the user's own lines, and set the size limit", async () => {
    const root = await plainRoot();
    await emlog(root, { ko, log: ["/a:2048", "/b:8:600:5"] });
    expect(text(root, SIZE_FILE)).toBe("options emlog emlog_max_size=2048\n");
    put(root, { "etc/emlog.conf": `${text(root, "etc/emlog.conf")}# mine\r\n/c:4\r\n` });
    await emlog(root, { log: ["/a:1024", "/d:1"] });
    expect(declared(root)).toEqual(["/a:1024:0660:0", "/b:8:0600:5", "# mine", "/c:4:0660:0", "/d:1:0660:0"]);
    expect(existsSync(join(root, SIZE_FILE))).toBe(false);
  });

  test.for([
    [4096, 2048, false],
    [16, 64, true],
  ])("the image's own limit of %i, with a log of %i", async ([limit, kib, isRaised]) => {
    const root = await plainRoot({
      "etc/modprobe.d/emlog.conf": `options emlog emlog_debug=1 emlog_max_size=${limit}\n`,
    });
    await emlog(root, { ko, log: [`/a:${kib}`] });
    expect(existsSync(join(root, SIZE_FILE))).toBe(isRaised);
  });

  test("that can't work where they are get a warning with the way out", async () => {
    const root = await plainRoot({
      "etc/fstab": "/dev/a / ext4 ro\ntmpfs /var/log tmpfs defaults\n/dev/b /data ext4 nodev\n/dev/c /boot vfat rw\n",
      "var/run": { link: "/run" },
      "var/log/file": "precious",
    });
    const log = ["/etc/a", "/data/a", "/var/run/a", "/boot/a", "/var/log/file", "/var/log/good", "/dev/good"];
    const { warnings } = await emlog(root, { ko, log: log.map((path) => `${path}:8`) });
    expect(warnings).toEqual(
      [
        /\/etc\/a will not work, as \/ is read-only; declare it under \/dev/,
        /\/data is mounted nodev/,
        /\/run is mounted nodev/,
        /\/boot is vfat/,
        /\/var\/log\/file is a regular file, which is never replaced/,
      ].map((pattern) => expect.stringMatching(pattern)),
    );
    expect(text(root, "var/log/file")).toBe("precious");
  });

  test("in a legacy code page are refused, not renamed", async () => {
    const root = await plainRoot({ "etc/emlog.conf": Buffer.from("# café\n/café:8\n", "latin1") });
    await expect(emlog(root, { ko })).rejects.toFailWith(/emlog.conf:2: .* is not UTF-8/);
  });

  test("with no init that would make them get a warning", async () => {
    const { warnings } = await emlog(await smallRoot(MODULES), { ko, log: ["/a:8"] });
    expect(warnings).toEqual([expect.stringContaining("call /usr/sbin/emlog-nodes there")]);
  });

  test("are made first by an rcS that starts numbered scripts", async () => {
    const inittab = "::sysinit:/etc/init.d/rcS\n";
    const root = await smallRoot(MODULES, {
      files: { "etc/inittab": inittab, "etc/init.d/rcS": "for i in /etc/init.d/S??*; do $i start; done\n" },
    });
    expect((await emlog(root, { ko, log: ["/a:8"] })).warnings).toEqual([]);
    expect(readlinkSync(join(root, "etc/init.d/S00emlog"))).toBe("emlog");
    expect(text(root, "etc/inittab")).toBe(inittab);
  });
});

describe("prune", () => {
  test("takes the static entry for no evidence, and never removes the module", async () => {
    const root = await plainRoot();
    await emlog(root, { ko });
    await expect(pruneImage(root, {})).rejects.toFailWith("nothing says what the hardware");
    await pruneImage(root, { keep: ["a"], drop: ["updates/"], infer: false });
    expect(text(root, `${FOLDER}/modules.dep`)).toBe("kernel/a.ko:\nupdates/emlog.ko:\n");
  });

  test("--emlog gives what the two commands give, and indexes only the kept modules", async () => {
    const [together, apart, bin] = [await plainRoot(), await plainRoot(), scratch()];
    put(bin, {
      depmod: `#!/bin/sh\nfind "$2" -name '*.ko' -printf '%f\\n' | sort >>${bin}/indexed\nexec /sbin/depmod "$@"\n`,
    });
    const args = ["prune", together, "--keep", "a", "--emlog", "--ko", ko, "--log", "/a:8"];
    expect(await kmodtrim(args, { env: { PATH: `${bin}:${process.env.PATH}` } })).toMatchObject({
      status: 0,
      stderr: "",
    });
    await emlog(apart, { ko, log: ["/a:8"] });
    await pruneImage(apart, { keep: ["a"] });
    expect(await dumpTree(together)).toBe(await dumpTree(apart));
    expect(text(bin, "indexed")).toBe("a.ko\nemlog.ko\n");
    expect((await kmodtrim(args)).stdout).toContain("Nothing to change.");
  });

  test("--emlog indexes a kernel that it spares", async () => {
    const root = await plainRoot();
    await addKernel(root, MODULES, { version: "6.2.0" });
    await emlog(root, { ko: fakeKo({ version: "6.2.0" }), kernel: "6.2.0" });
    await pruneImage(root, { keep: ["a"], kernel: "6.2.0" });
    await pruneImage(root, { emlog: { ko } });
    expect(await modprobe(root)).toContain("/updates/emlog.ko");
  });
});

describe("with several kernels", () => {
  test("each needs its module, and --kernel takes one at a time", async () => {
    const root = await plainRoot();
    await addKernel(root, { "kernel/a.ko.xz": {} }, { version: "6.2.0" });
    await expect(emlog(root, { ko })).rejects.toFailWith(/headers of kernel 6.2.0.*--kernel VERSION/);
    await emlog(root, { ko, kernel: VERSION, log: ["/a:8"] });
    expect((await emlog(root, { ko, kernel: VERSION })).changes).toEqual([]);
    await emlog(root, { ko: fakeKo({ version: "6.2.0" }) });
    expect(await modprobe(root)).toContain("/updates/emlog.ko");
    expect(await modprobe(root, "6.2.0")).toContain("/updates/emlog.ko.xz");
  });

  test("an upgrade keeps the logs and the tools, and clears a purged kernel's folder", async () => {
    const root = await plainRoot();
    await emlog(root, { ko, log: ["/a:8"] });
    put(root, { "usr/bin/nbcat": "#!as it was" });
    await sh(`cd "$1"; rm -r kernel modules.{builtin*,order,dep*}`, join(root, FOLDER));
    await addKernel(root, MODULES, { version: "6.2.0" });
    await withImage(root, { write: true, warn: expect.fail }, async (image) => {
      expect(hasEmlog(image)).toBe(true);
      await installEmlog(image, { kernel: "6.2.0", ko: fakeKo({ version: "6.2.0" }) }, expect.fail);
      await image.commit();
    });
    expect(readdirSync(join(root, "lib/modules"))).toEqual(["6.2.0"]);
    expect([declared(root), text(root, "usr/bin/nbcat")]).toEqual([["/a:8:0660:0"], "#!as it was"]);
  });
});

test("a second run mends a lost index and a damaged module", async () => {
  const root = await plainRoot();
  await emlog(root, { ko });
  const before = await dumpTree(root);
  rmSync(join(root, FOLDER, "modules.dep.bin"));
  await emlog(root);
  expect(await dumpTree(root)).toBe(before);
  put(root, { [`${FOLDER}/updates/emlog.ko`]: "" });
  await emlog(root, { ko });
  expect(await dumpTree(root)).toBe(before);
});

test("another emlog that modprobe prefers is named", async () => {
  const files = { "etc/depmod.d/a.conf": "search extra updates built-in\n" };
  const root = await smallRoot({ ...MODULES, "extra/emlog.ko": {} }, { files });
  expect((await emlog(root, { ko })).warnings).toEqual([expect.stringMatching(/will load .*extra\/emlog.ko in place/)]);
});

test.for([
  [
    "ext4",
    'mke2fs -q -t ext4 -d "$1" "$2" 8M',
    'e2fsck -fn "$1" >&2; debugfs -R "rdump / $2" "$1"; rmdir "$2/lost+found"',
    [],
  ],
  [
    "squashfs",
    'mksquashfs "$1" "$2" -quiet',
    'unsquashfs -f -d "$2" "$1"',
    [expect.stringContaining("/ is read-only")],
  ],
  ["cpio", 'cd "$1"; find . | cpio -o -H newc >"$2"', 'cpio -id -D "$2" <"$1"', []],
])("%s gets what a folder gets", async ([, pack, unpack, warnings]) => {
  const [root, image, result] = [await plainRoot(), join(scratch(), "image"), scratch()];
  await sh(pack, root, image);
  expect((await emlog(image, { ko, log: ["/a:8"], output: image })).warnings).toEqual(warnings);
  await emlog(root, { ko, log: ["/a:8"] });
  await sh(`${unpack}; chmod 755 "$2"`, image, result);
  expect(await dumpTree(result)).toBe(await dumpTree(root));
});

test("a tar gets what a folder gets, from a file or a pipe", async () => {
  const [root, folder] = [await plainRoot(), scratch()];
  await sh(`tar -C "$1" -cf "$2/in.tar" .`, root, folder);
  const args = ["--ko", ko, "--log", "/a:8"];
  expect(await kmodtrim(["emlog", join(folder, "in.tar"), ...args])).toMatchObject({ status: 2 });
  await emlog(join(folder, "in.tar"), { ko, log: ["/a:8"], output: join(folder, "out.tar") });
  await emlog(root, { ko, log: ["/a:8"] });
  const piped = await kmodtrim(["emlog", "-", "-o", join(folder, "again.tar"), ...args], {
    input: readFileSync(join(folder, "out.tar")),
  });
  expect(piped).toMatchObject({ status: 0, stdout: "Nothing to change.\n" });
  await sh(`cd "$1"; cmp out.tar again.tar; mkdir x; tar -C x -xf out.tar`, folder);
  expect(await dumpTree(join(folder, "x"))).toBe(await dumpTree(root));
});
