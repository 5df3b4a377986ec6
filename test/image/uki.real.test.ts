import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { check, prune } from "../../src/index.ts";
import { editImage, isSame, listImage, MODULES, made, pruneMade } from "../support/images.ts";
import { succeed } from "../support/kmodtrim.ts";
import { must, run, sh } from "../support/system.ts";
import { smallRoot, VERSION } from "../support/tree.ts";
import { objcopyUki } from "../support/uki.ts";

let parts;
beforeAll(async () => {
  // As mkosi has it: microcode, a compressed system, and the modules in an archive of their own.
  parts = await made(
    `head -c 70000 /dev/urandom | tee kernel >>"$1/lib/modules/${VERSION}/kernel/net/spare.ko"; depmod -b "$1" ${VERSION}
    pack() { (cd "$1"; find . | LC_ALL=C sort | cpio --quiet -o -H newc); }
    mkdir -p early/kernel/x86/microcode system/etc; seq 999 >early/kernel/x86/microcode/GenuineIntel.bin; seq 9 >system/etc/a
    { pack early; pack system | zstd; } >head; truncate -s %4 head; { cat head; pack "$1"; } >initrd`,
    await smallRoot(MODULES),
  );
});

async function madeUki(order = [".linux", ".initrd"], initrd = readFileSync(parts("initrd"))) {
  const at = await made("");
  const large = { ".linux": readFileSync(parts("kernel")), ".initrd": initrd };
  const sections = { ".osrel": "ID=test\n", ".cmdline": "quiet", ".uname": VERSION };
  await objcopyUki({ ...sections, ...Object.fromEntries(order.map((name) => [name, large[name]])) }, at("in"));
  return at;
}

/** The sections as binutils sees them. */
async function sectionsIn(file) {
  const rows = (await must("objdump", ["-h", file])).matchAll(/^ +\d+ (\S+) +(\w+) +(\w+) +\w+ +(\w+)/gm);
  const bytes = readFileSync(file);
  return Array.from(rows, ([, name, ...numbers]) => {
    const [size, address, start] = numbers.map((text) => Number.parseInt(text, 16));
    return { name, size, address, start, content: bytes.subarray(start, start + size) };
  });
}

/** osslsigncode leaves out the last byte of a file of odd size, so it is off by one for what binutils writes too. */
async function checksumError(file) {
  const { stdout } = await run("osslsigncode", ["verify", "-in", file]);
  const sums = Array.from(stdout.matchAll(/PE checksum *: (\w+)/g), ([, sum]) => Number.parseInt(sum, 16));
  expect(sums[0]).toBeGreaterThan(0);
  return sums[0] - sums.at(-1);
}

async function expectSound(at) {
  const [before, after] = [await sectionsIn(at("in")), await sectionsIn(at("out"))];
  const others = (sections) =>
    sections.map(({ name, content }) => [name, name !== ".initrd" && content.toString("hex")]);
  expect(others(after)).toEqual(others(before));
  const added = after.slice(after.findIndex(({ name }) => name === ".osrel"));
  for (const [index, { address, start, size }] of added.entries()) {
    expect([address % 4096, start % 512]).toEqual([0, 0]);
    const gap = (added[index + 1]?.address ?? address + size) - address - size;
    expect(gap >= 0 && gap < 8192).toBe(true);
  }
  const spare = Number.parseInt(/SizeOfImage\s+(\w+)/.exec(await must("objdump", ["-p", at("out")]))[1], 16);
  expect(spare - after.at(-1).address - after.at(-1).size).toSatisfy((room) => room >= 0 && room < 4096);
  const symbols = async (name) => (await must("objdump", ["-t", at(name)])).replace(at(name), "");
  expect(await symbols("out")).toBe(await symbols("in"));
  expect(await checksumError(at("out"))).toBe(await checksumError(at("in")));
  return after.find(({ name }) => name === ".initrd").content;
}

test.for([[[".linux", ".initrd"]], [[".initrd", ".linux"]]])("with %j it is rewritten soundly", async ([order]) => {
  const at = await madeUki(order);
  const env = { SOURCE_DATE_EPOCH: "1700000000" };
  await pruneMade(at);
  const initrd = await expectSound(at);
  const head = readFileSync(parts("head"));
  expect(initrd.subarray(0, head.length)).toEqual(head);
  expect(readFileSync(at("in")).length - readFileSync(at("out")).length).toBeGreaterThan(60000);
  writeFileSync(at("modules"), initrd.subarray(head.length));
  expect(
    (await sh(`cpio --quiet -t <"$1" | grep -o '[a-z]*[.]ko$'`, at("modules"))).split(/\s+/).sort().join(" "),
  ).toBe(" base.ko wanted.ko");
  expect((await check(at("out"))).ok).toBe(true);

  for (const name of ["first", "second"])
    await succeed(["prune", at("in"), "--keep", "wanted", "-o", at(name)], { env });
  await prune(at("first"), { output: at("again") });
  expect([await isSame(at("first"), at("second")), await isSame(at("first"), at("again"))]).toEqual([true, true]);
});

test("an initramfs that grows moves the kernel after it", async () => {
  const at = await madeUki([".initrd", ".linux"]);
  await editImage(at("in"), at("out"), (image) => image.write("/more", Buffer.alloc(20000, 1)));
  await expectSound(at);
  expect((await listImage(at("out"))).join()).toContain("/more");
});

test("one with a real signature is refused, and nothing is written", async () => {
  const at = await madeUki();
  await sh(
    `cd "$(dirname "$1")"; openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout key -out cert 2>/dev/null
    osslsigncode sign -certs cert -key key -in in -out signed; mv signed in`,
    at("in"),
  );
  await expect(pruneMade(at)).rejects.toThrow(/signed for Secure Boot/);
  expect([existsSync(at("out")), (await check(at("in"))).ok]).toEqual([false, true]);
});

test("--initramfs rewrites the one on a disk's ESP", async () => {
  const uki = await madeUki();
  const at = await made(
    `truncate -s 12M in; printf 'label: gpt\\n2048,8192,uefi\\n10240,8192,linux\\n' | sfdisk -q in
    mkfs.vfat --offset 2048 in 4096; mmd -i in@@1M EFI EFI/Linux; mcopy -i in@@1M "$2" ::EFI/Linux/a.efi
    mkdir -p "$1/efi"; mke2fs -qF -t ext4 -E offset=$((5 << 20)) -d "$1" in 4M`,
    await smallRoot(MODULES),
    uki("in"),
  );
  expect((await pruneMade(at, { initramfs: true })).changes.join()).toMatch(/a.efi: 3 modules.* -> 2 modules/);
  await must("mcopy", ["-i", `${at("out")}@@1M`, "::EFI/Linux/a.efi", uki("out")]);
  await expectSound(uki);
});
