import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { hostFile } from "../support/hardware.ts";
import { listImage, MODULES, readImage } from "../support/images.ts";
import { kmodtrim, succeed } from "../support/kmodtrim.ts";
import { must, sh } from "../support/system.ts";
import { addKernel, put, smallRoot, VERSION } from "../support/tree.ts";

const INITRD = `boot/initrd.img-${VERSION}`;

async function initramfs(modules, options = {}) {
  const folder = await smallRoot(modules, options);
  await sh(`cd "$1"; find . | cpio --quiet -o -H newc | gzip >../packed`, folder);
  return readFileSync(join(folder, "../packed"));
}
const modulesIn = async (file) => (await listImage(file)).flatMap((line) => /(\w+)\.ko"/.exec(line)?.[1] ?? []).sort();
const prune = (root, ...args) => kmodtrim(["prune", root, "--keep", "wanted", "--initramfs", ...args]);

test("keeps the kept modules that it held, indexes them, and is then left alone", async () => {
  const packed = await initramfs(MODULES);
  const root = await smallRoot(
    { ...MODULES, "kernel/late.ko": {} },
    {
      files: {
        [INITRD]: packed,
        "boot/initrd.img": { link: `initrd.img-${VERSION}` },
        "boot/firmware/initramfs8": packed,
      },
    },
  );
  const { stdout, stderr } = await prune(root, "--keep", "late");
  expect(stderr).toBe("");
  expect(stdout.match(/pruned \S+ 3 modules.*-> 2 modules/g)).toHaveLength(2);
  for (const path of [INITRD, "boot/firmware/initramfs8"])
    expect(await modulesIn(join(root, path))).toEqual(["base", "wanted"]);
  expect(await readImage(join(root, INITRD), (image) => image.readText(`/lib/modules/${VERSION}/modules.dep`))).toBe(
    "kernel/fs/wanted.ko: kernel/lib/base.ko\nkernel/lib/base.ko:\n",
  );
  expect((await prune(root)).stdout).toContain("Nothing to change.");
});

test("works on a root that was pruned before without it", async () => {
  const root = await smallRoot(MODULES, { files: { [INITRD]: await initramfs(MODULES) } });
  await succeed(["prune", root, "--keep", "wanted"]);
  expect(await modulesIn(join(root, INITRD))).toEqual(["base", "spare", "wanted"]);
  await succeed(["prune", root, "--initramfs"]);
  expect(await modulesIn(join(root, INITRD))).toEqual(["base", "wanted"]);
});

test("keeps what its own list loads and what only it has, and says what the root loses", async () => {
  const modules = { ...MODULES, "kernel/hooked.ko": { depends: ["helper"] }, "kernel/helper.ko": {} };
  const packed = await initramfs(
    { ...modules, "extra/own.ko": {} },
    { files: { "conf/modules": "# list\nhooked debug=1\n" } },
  );
  const root = await smallRoot(modules, { files: { [INITRD]: packed } });
  expect((await prune(root)).stderr).toMatch(/keeps helper, hooked for its own use.*--keep/);
  expect(await modulesIn(join(root, INITRD))).toEqual(["base", "helper", "hooked", "own", "wanted"]);
});

test("with --firmware, loses the firmware that the root loses", async () => {
  const modules = {
    "kernel/wanted.ko": { firmware: ["wanted.bin"] },
    "kernel/spare.ko": { firmware: ["spare/a.bin"] },
  };
  const firmware = { "lib/firmware/wanted.bin": "w", "lib/firmware/spare/a.bin": "s" };
  const packed = await initramfs(modules, { files: { ...firmware, "lib/firmware/own.bin": "o" } });
  const root = await smallRoot(modules, { files: { ...firmware, [INITRD]: packed } });
  expect(await prune(root, "--firmware")).toMatchObject({ status: 0 });
  expect(await readImage(join(root, INITRD), (image) => image.list("/lib/firmware"))).toEqual([
    "own.bin",
    "wanted.bin",
  ]);
});

test("leaves another kernel's, a backup and a rescue image as they are", async () => {
  const [own, other] = [await initramfs(MODULES), await initramfs(MODULES, { version: "6.2.0" })];
  const files = { "boot/initrd.img-6.2.0": other, [`${INITRD}.dpkg-bak`]: own, "boot/initramfs-0-rescue.img": own };
  const root = await smallRoot(MODULES, { files: { ...files, [INITRD]: own } });
  await addKernel(root, MODULES, { version: "6.2.0" });
  expect((await prune(root, "--kernel", VERSION)).stdout).toContain(`pruned /${INITRD}`);
  for (const [path, bytes] of Object.entries(files)) expect(readFileSync(join(root, path))).toEqual(bytes);
});

test("updates the sum by which an older update-initramfs knows its image", async () => {
  const root = await smallRoot(MODULES, { files: { [INITRD]: await initramfs(MODULES) } });
  const sum = () => sh(`cd "$1"; sha1sum ${INITRD}`, root);
  const old = await sum();
  put(root, { [`var/lib/initramfs-tools/${VERSION}`]: old });
  await prune(root);
  expect(await sum()).not.toBe(old);
  expect(readFileSync(join(root, "var/lib/initramfs-tools", VERSION), "utf8")).toBe(await sum());
});

async function wrapped(archive) {
  const file = hostFile("initrd", archive);
  await must("mkimage", ["-A", "arm64", "-T", "ramdisk", "-C", "gzip", "-n", "uInitrd", "-d", file, `${file}.u`], {
    env: { SOURCE_DATE_EPOCH: "1" },
  });
  return readFileSync(`${file}.u`);
}

test("prunes the copies that boot loaders name, and gives a uInitrd the header that mkimage would", async () => {
  const packed = await initramfs(MODULES, { files: { init: "#!/bin/sh\n" } });
  const copies = [
    INITRD,
    "boot/firmware/b/ramdisk.gz",
    "boot/firmware/b/initramfs8",
    "efi/id/linux.old",
    "boot/x/rd",
    "boot/scripted",
  ];
  const files = {
    ...Object.fromEntries([...copies, "boot/x/unnamed"].map((path) => [path, packed])),
    "boot/firmware/config.txt": "os_prefix=b/\nauto_initramfs=1\ninitramfs ramdisk.gz,/extra followkernel",
    "boot/firmware/extra": await initramfs({}, { index: false, version: "none" }),
    "efi/loader/entries/a.conf": "initrd /id/linux.old",
    "boot/extlinux/extlinux.conf": "label a\nappend quiet initrd=/x/rd",
    "boot/boot.cmd": "load mmc 0 ${ramdisk_addr_r} ${prefix}scripted",
    "boot/uInitrd": { link: `uInitrd-${VERSION}` },
    [`boot/uInitrd-${VERSION}`]: await wrapped(packed),
  };
  const root = await smallRoot(MODULES, { files });
  expect(await prune(root)).toMatchObject({ status: 0, stderr: "" });
  expect(await modulesIn(join(root, INITRD))).toEqual(["base", "wanted"]);
  const pruned = readFileSync(join(root, INITRD));
  for (const path of copies) expect(readFileSync(join(root, path))).toEqual(pruned);
  expect(readFileSync(join(root, "boot/x/unnamed"))).toEqual(packed);
  expect(readFileSync(join(root, "boot/uInitrd"))).toEqual(await wrapped(pruned));
  expect((await prune(root)).stdout).toContain("Nothing to change.");
});

test.for([40, 68])("a uInitrd whose byte %i is wrong stops the prune", async (at) => {
  const bytes = await wrapped(await initramfs(MODULES));
  bytes[at] ^= 1;
  const { status, stderr } = await prune(await smallRoot(MODULES, { files: { "boot/uInitrd": bytes } }));
  expect({ status, stderr }).toEqual({ status: 1, stderr: expect.stringMatching(/uInitrd is damaged.*U-Boot header/) });
});

test.for([
  [{ "boot/config.txt": "initramfs gone.gz" }, /config.txt:1 names the initramfs gone.gz, which is not/],
  [{}, /has no initramfs; if that is on another partition/],
  [{ "boot/uInitrd": Buffer.from("27051956", "hex") }, /uInitrd is no cpio archive, and stays/],
  [{ "boot/EFI/Linux/linux.efi": "text" }, /linux.efi is no cpio archive, and stays/],
])("with %j it says what was skipped", async ([files, message]) => {
  const { status, stderr } = await prune(await smallRoot(MODULES, { files }));
  expect({ status, stderr }).toEqual({ status: 0, stderr: expect.stringMatching(message) });
});

test("one with a signature beside it stays as it is", async () => {
  const bytes = await initramfs(MODULES);
  const root = await smallRoot(MODULES, { files: { [INITRD]: bytes, [`${INITRD}.sig`]: "signature" } });
  expect(await prune(root)).toMatchObject({ status: 0, stderr: expect.stringMatching(/is signed by .*, and stays/) });
  expect(readFileSync(join(root, INITRD))).toEqual(bytes);
});

test("a damaged one stops the prune with nothing removed", async () => {
  const root = await smallRoot(MODULES, { files: { [INITRD]: (await initramfs(MODULES)).subarray(0, 300) } });
  const before = await listImage(root);
  const { status, stderr } = await prune(root);
  expect({ status, stderr }).toEqual({
    status: 1,
    stderr: expect.stringContaining(`${INITRD} is damaged or truncated`),
  });
  expect(await listImage(root)).toEqual(before);
});
