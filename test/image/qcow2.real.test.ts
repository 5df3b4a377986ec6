import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { beforeAll, expect, test, vi } from "vitest";
import { check } from "../../src/index.ts";
import { editImage, isSame, listImage, MODULES, made, pruneMade } from "../support/images.ts";
import { KMODTRIM, kmodtrim, succeed } from "../support/kmodtrim.ts";
import { must, sh } from "../support/system.ts";
import { smallRoot, VERSION } from "../support/tree.ts";
import { efiProgram } from "../support/uki.ts";

let raw;
let pruned;
beforeAll(async () => {
  vi.stubEnv("SOURCE_DATE_EPOCH", "1700000000");
  const root = await smallRoot(MODULES);
  raw = await made(
    `head -c 1M /dev/urandom >>"$1"/lib/modules/*/kernel/net/spare.ko; mke2fs -q -t ext4 -d "$1" in 16M
    truncate -s 18M disk; printf 'label: gpt\\n1MiB,16MiB\\n' | sfdisk -q disk; dd if=in of=disk bs=1M seek=1 conv=notrunc`,
    root,
  );
  await pruneMade(raw);
  pruned = await listImage(raw("out"));
  return () => vi.unstubAllEnvs();
});

const qcow2 = (options = "", then = "", source = "in") =>
  made(`qemu-img convert -f raw -O qcow2 ${options} "$1" in\n${then}`, raw(source));

/** Sets bytes of `in`, given as printf takes them. */
const poke = (offset, bytes) => `printf '${bytes}' | dd of=in bs=1 seek=${offset} conv=notrunc`;

async function kindOf(file) {
  const info = JSON.parse(await must("qemu-img", ["info", "--output=json", file]));
  const checked = JSON.parse(await must("qemu-img", ["check", "--output=json", file]));
  return [info["format-specific"], info["cluster-size"], info["virtual-size"], "compressed-clusters" in checked];
}

test.for([
  ["", "in"],
  ["-c", "disk"],
  ["-c -o compression_type=zstd,cluster_size=1M", "in"],
  ["-o compression_type=zstd,extended_l2=on,lazy_refcounts=on,refcount_bits=64", "disk"],
  ["-c -o compat=0.10,cluster_size=512", "in"],
  ["-o preallocation=metadata", "in"],
])("a qcow2 made with '%s' of %s stays of its kind, smaller and the same each time", async ([options, source]) => {
  const at = await qcow2(options, "", source);
  expect((await pruneMade(at)).warnings).toEqual([]);
  expect(await kindOf(at("out"))).toEqual(await kindOf(at("in")));
  expect(statSync(at("out")).size).toBeLessThan(statSync(at("in")).size - 7e5);
  expect(await listImage(at("out"))).toEqual(pruned);
  await pruneMade(at, { output: at("in") });
  expect(await isSame(at("in"), at("out"))).toBe(true);
});

test("--shrink cuts the virtual disk down, and its empty terabyte is never read", async () => {
  const at = await qcow2("-c", "qemu-img resize -q in 1T");
  await pruneMade(at, { shrink: "1M" });
  expect((await kindOf(at("out")))[2]).toBeLessThan(16 << 20);
  expect(await listImage(at("out"))).toEqual(pruned);
});

test("the commands take one, also compressed or from a pipe", async () => {
  const at = await qcow2("", "zstd -q in", "disk");
  await succeed(["prune", at("in.zst"), "--keep", "wanted", "-o", at("a.qcow2")]);
  expect(await kindOf(at("a.qcow2"))).toEqual(await kindOf(at("in")));
  expect(await check(at("a.qcow2"))).toMatchObject({ ok: true });
  expect(await succeed(["why", "-", "base"], { input: readFileSync(at("a.qcow2")) })).toContain("wanted");
  await succeed(["restore", at("a.qcow2"), "spare", "--from", at("in"), "-o", at("a.qcow2")]);
  await succeed(["hook", "enable", "--root", at("a.qcow2"), "-o", at("b.qcow2.gz")]);
  expect(await succeed(["inspect", at("b.qcow2.gz"), "spare"])).toContain(`${VERSION}/kernel/net/spare.ko`);
  await must("gzip", ["-t", at("b.qcow2.gz")]);
});

test("it holds a disk, whose ESP holds a unified kernel image, which holds an initramfs", async () => {
  const archive = await made('cd "$1"; find . | cpio --quiet -o -H newc >"$OLDPWD/in"', await smallRoot(MODULES));
  const sections = { ".cmdline": "root=/dev/vda2", ".uname": VERSION, ".linux": "kernel" };
  writeFileSync(archive("a.efi"), efiProgram({ ...sections, ".initrd": readFileSync(archive("in")) }));
  const at = await made(
    `truncate -s 22M disk; printf 'label: gpt\\n1MiB,4MiB,U\\n5MiB,16MiB\\n' | sfdisk -q disk
    mkfs.vfat --offset 2048 ./disk 4096; mmd -i disk@@1M EFI EFI/Linux; mcopy -i disk@@1M "$2" ::EFI/Linux
    dd if="$1" of=disk bs=1M seek=5 conv=notrunc; qemu-img convert -f raw -O qcow2 disk in`,
    ...[raw("in"), archive("a.efi")],
  );
  await pruneMade(at, { initramfs: true });
  await sh('cd "$1"; qemu-img convert -O raw out disk; mcopy -i disk@@1M ::EFI/Linux/a.efi .', at(""));
  const modules = (await listImage(at("a.efi"))).flatMap((line) => /\w+\.ko/.exec(line) ?? []);
  expect(modules).toEqual(["wanted.ko", "base.ko"]);
});

test.for([
  ["x.qcow2", []],
  ["x.img", []],
  ["x.raw", ["output-format"]],
])("the name %s gets the warnings %j", async ([name, expected]) => {
  const [at, codes] = [await qcow2(), []];
  await editImage(at("in"), at(name), () => {}, { warn: (code) => codes.push(code) });
  expect(codes).toEqual(expected);
});

test("--bmap is refused, as bmaptool would write the qcow2 itself", async () => {
  const at = await qcow2();
  await expect(pruneMade(at, { bmap: at("map") })).rejects.toFailWith(/has the format qcow2/);
});

const SECRET = "--object secret,id=key,data=word";

test.for([
  [
    /has the backing file "base", which kmodtrim never opens/,
    "mv in base; qemu-img create -f qcow2 -b base -F qcow2 in",
  ],
  [/has an external data file/, "qemu-img create -f qcow2 -o data_file=data in 1M"],
  [/is an encrypted qcow2/, `qemu-img create -f qcow2 ${SECRET} -o encrypt.format=aes,encrypt.key-secret=key in 1M`],
  [/qcow image of version 1/, "qemu-img create -f qcow in 1M"],
  [/larger than the limit of 8 TiB/, "qemu-img create -f qcow2 in 100T"],
  [/marked it as corrupt/, poke(79, "\\2")],
  [/a feature of qcow2 that kmodtrim doesn't know/, poke(72, "\\1")],
  [/cluster size is not valid/, poke(23, "\\77")],
  [/stops inside its header/, "truncate -s 50 in"],
  [/truncated qcow2 image: it stops before byte/, "truncate -s -100 in"],
  [/truncated qcow2 image: it stops before byte/, 'qemu-img convert -c -O qcow2 "$1" in; truncate -s -2000 in'],
])("%s is refused before qemu-img sees it", async ([message, script]) => {
  const at = await qcow2("", script);
  const { status, stderr } = await kmodtrim(["plan", at("in"), "--keep", "wanted", "--debug"]);
  expect([status, stderr]).toEqual([1, expect.stringMatching(message)]);
  expect(stderr).not.toContain("-f qcow2");
});

test.for([
  [/qemu-img check finds errors/, "", "dd if=/dev/zero of=in bs=64k seek=2 count=1 conv=notrunc"],
  [/damaged or truncated qcow2 image: .*error while reading/, "-c", poke(5 << 16, "\\377\\377")],
  [/convert it to a file COPY with qemu-img.*e2fsck/, "", `qemu-io -c 'write -P 0 1082 2' in`],
])("%s is refused", async ([message, options, script]) => {
  await expect(pruneMade(await qcow2(options, script))).rejects.toFailWith(message);
});

test.for([
  [/has 1 internal snapshot, which a rewrite would lose/, "qemu-img snapshot -c before in"],
  [/has bitmaps of changed blocks/, "qemu-img bitmap --add in backup"],
  [/marked as dirty.*qemu-img check -r all/, poke(79, "\\1")],
])("%s: it is read, and not written", async ([message, script]) => {
  const at = await qcow2("", `${script}; cp in before`);
  expect(await listImage(at("in"))).toEqual(await listImage(raw("in")));
  await expect(pruneMade(at)).rejects.toFailWith(message);
  await expect(pruneMade(at, { dryRun: true })).rejects.toFailWith(message);
  expect([existsSync(at("out")), await isSame(at("in"), at("before"))]).toEqual([false, true]);
});

test("an image that QEMU has open is busy", async () => {
  const at = await qcow2();
  const script = `mkfifo "$1.ask" "$1.said"; qemu-io "$1" <"$1.ask" >"$1.said" & exec 3>"$1.ask" 4<"$1.said"; read -rn1 <&4`;
  expect(await sh(`${script}\n"$2" "$3" check "$1" 2>&1 || true`, at("in"), process.execPath, KMODTRIM)).toContain(
    "is in use by QEMU",
  );
});

test("a missing qemu-img names its package", async () => {
  const at = await qcow2("", 'mkdir bin; ln -s "$(command -v flock)" bin');
  const { stderr } = await kmodtrim(["check", at("in")], { env: { PATH: at("bin") } });
  expect(stderr).toContain("qemu-img was not found; install the Debian package qemu-utils");
});
