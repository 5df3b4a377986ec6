import { existsSync, readFileSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { expect, test } from "vitest";
import { adviseOnShrunk } from "../../src/operations/shrink-advice/advice.ts";
import { System } from "../../src/system/system.ts";
import { isSame, listImage, MODULES, made, pruneMade, readImage } from "../support/images.ts";
import { succeed } from "../support/kmodtrim.ts";
import { must, run, sh } from "../support/system.ts";
import { smallRoot } from "../support/tree.ts";
import { card } from "./cards.ts";

const MIB = 1 << 20;
const root = await smallRoot(MODULES, { files: { "boot/vmlinuz": "kernel" } });
// The file that is removed again pushes the other to the filesystem's end, so that resize2fs has to move it.
const parts = await made(
  `seq 150000 >numbers; yes | head -c 20M >filler || true
  late() { printf '%s\\n' 'write filler filler' 'write numbers numbers' 'rm filler' | debugfs -wf- "$1" >/dev/null; }
  mke2fs -q -t ext4 -L rootfs -d "$1" root 32M; late root
  mke2fs -q -t ext4 -d "$1" small-root 4M
  mke2fs -q -t ext4 -b 4096 -L data data 32M; late data
  mke2fs -q -t ext2 -b 1024 ext2 32M; late ext2
  mke2fs -q -t ext4 -O quota quota 32M; late quota
  mke2fs -q -t ext4 -O bigalloc -C 16384 bigalloc 32M; late bigalloc
  mke2fs -q -t ext4 -O mmp -d "$1" mmp 32M
  cp data unclean; debugfs -w -R 'ssv state 0' unclean
  mksquashfs "$1" squashfs -quiet -no-progress; mkfs.vfat -C fat 2048
  truncate -s 32M swap; mkswap swap; veritysetup format data hash`,
  root,
);

const FIRST = "start=1MiB, size=4MiB";
const LAST = "start=8MiB, size=32MiB";
const EXTENDED = "start=6MiB, size=40MiB, type=5";
const TABLES = {
  mbr: ["label: dos", `${FIRST}, bootable, type=c`, LAST],
  "mbr numbered backwards": ["label: dos", LAST, FIRST],
  logical: ["label: dos", FIRST, EXTENDED, LAST],
  "second logical": ["label: dos", FIRST, "start=5MiB, type=f", "start=6MiB, size=1MiB", LAST],
  gpt: ["label: gpt", `${FIRST}, type=U, name=é`, `${LAST}, name=last, attrs="RequiredPartition GUID:59"`],
  "gpt numbered backwards": ["label: gpt", "table-length: 56", `in3: ${LAST}`, `in7: ${FIRST}`],
};

/** `in` is a disk of 48 MiB with boot code in its first MiB, `first` at 1 MiB and `last` at 8 MiB. */
const disk = (table, { first = "fat", last = "root", finish = "" } = {}) =>
  made(
    `head -c 1M /dev/urandom >in; truncate -s 48M in
    ${Array.isArray(table) ? `printf '%s\\n' '${table.join("' '")}' | sfdisk -q in` : table}
    dd if="$1" of=in bs=1M seek=1 conv=notrunc,sparse; dd if="$2" of=in bs=1M seek=8 conv=notrunc,sparse
    ${finish}`,
    ...[parts(first), parts(last)],
  );
const shrink = (at, options = {}) => pruneMade(at, { shrink: "2M", ...options });
const tableOf = async (file, ...args) => JSON.parse(await must("sfdisk", ["-J", ...args, file])).partitiontable;
const lastOf = (file) => `${file}?offset=${8 * MIB}`;

/** The filesystem at 8 MiB is sound and has its file. Gives its size. */
async function checkedSize(file) {
  await must("e2fsck", ["-fn", lastOf(file)]);
  await sh('debugfs -R "cat numbers" "$1" | cmp - "$2"', lastOf(file), parts("numbers"));
  const [, blocks, size] = /Block count: +(\d+).*Block size: +(\d+)/s.exec(
    await must("dumpe2fs", ["-h", lastOf(file)]),
  );
  return blocks * size;
}

/** `out` has the table that sfdisk itself writes for its size and its partitions, in every byte. */
async function expectSfdiskAgrees(at) {
  const { stdout, stderr } = await run("sfdisk", ["--verify", at("out")]);
  expect({ stdout, stderr }).toEqual({ stdout: expect.stringContaining("No errors detected"), stderr: "" });
  await sh(`cd "$1"; cp out again; sfdisk -d out | sed s/^out/again/ | sfdisk -q -w never -W never again`, at(""));
  expect(await isSame(at("out"), at("again"))).toBe(true);
}

test.for(Object.keys(TABLES))("a disk with the table %s is cut down, and keeps all else", async (name) => {
  const at = await disk(TABLES[name]);
  const { warnings, changes } = await shrink(at);
  const size = await checkedSize(at("out"));
  expect({ warnings, size }).toEqual({ warnings: [], size: expect.toSatisfy((bytes) => bytes < 16 * MIB) });
  expect(changes.slice(-3)).toEqual([
    expect.stringMatching(/^shrank partition \d from 33.6 MB to .* free \(the margin is 2.1 MB\)$/),
    expect.stringMatching(/^shrank the disk from 50.3 MB to /),
    expect.stringMatching(/^the image does not grow at its first boot: .*; to arrange that, /),
  ]);
  const [before, after] = [await tableOf(at("in")), await tableOf(at("out"))];
  const end = (8 * MIB + size) / 512;
  const cut = ({ node, ...partition }) => ({ ...partition, size: Math.min(partition.size, end - partition.start) });
  expect(after.partitions).toMatchObject(before.partitions.map(cut));
  expect(after.id).toBe(before.id);
  expect(statSync(at("out")).size).toBe(end * 512 + (after.label === "gpt" ? MIB : 0));
  const [old, now] = [readFileSync(at("in")), readFileSync(at("out"))];
  for (const range of [
    [0, 446],
    [34 * 512, 5 * MIB],
  ])
    expect(now.subarray(...range).equals(old.subarray(...range))).toBe(true);
  expect((await listImage(at("out"))).filter((line) => line.includes(".ko"))).toHaveLength(2);
  await expectSfdiskAgrees(at);
});

test.for(["g", "o"])("so is one of 4096-byte sectors, made by fdisk's command %s", async (label) => {
  const add = (first, size) => `n\\n${label === "o" ? "p\\n" : ""}\\n${first}\\n+${size}\\n`;
  const at = await disk(`printf '${label}\\n${add(256, "4M")}${add(2048, "32M")}w\\n' | fdisk -b 4096 in`);
  await shrink(at);
  const sectors = (await checkedSize(at("out"))) / 4096;
  const { stdout, stderr } = await run("fdisk", ["-b", "4096", at("out")], { input: "v\np\nq\n" });
  expect({ stdout, stderr }).toEqual({
    stdout: expect.stringMatching(`No errors detected[^]*out2 +2048 +${2047 + sectors} +${sectors} `),
    stderr: "",
  });
});

test.for([
  ["1,2047,ee 2048,8192,c 16384,65536,83", (size) => [2047, 8192, size]],
  ["2048,8192,c 1,2047,ee", () => [8192, 2047]],
  ["1,16383,ee 16384,65536,83 81920,16384,ee", (size) => [16383, size, 2048]],
])("the hybrid MBR %s follows the GPT", async ([entries, sizes]) => {
  const rows = entries.replace(/\w+/g, (field) => String(/^\d{3,}$|^1$/.test(field) ? field : `0x${field}`));
  const write = `for my $row (split " ", "${rows}") { my ($start, $size, $type) = split ",", $row;
    print pack("a4 C a3 V V", "", hex $type, "", $start, $size) }`;
  const at = await disk(TABLES.gpt, { finish: `perl -e '${write}' | dd of=in bs=1 seek=446 conv=notrunc` });
  await shrink(at);
  const sectors = (await checkedSize(at("out"))) / 512;
  expect((await tableOf(at("out"), "-Y", "dos")).partitions.map(({ size }) => size)).toEqual(sizes(sectors));
  expect((await tableOf(at("out"))).partitions[1].size).toBe(sectors);
});

test.for([
  ["was cut after its last partition", "truncate -s 40M in"],
  ["was copied from a larger card", "head -c 4M /dev/zero | tr '\\0' '\\377' >>in"],
])("a GPT disk that %s gets its backup at the new end", async ([, finish]) => {
  const at = await disk(TABLES.gpt, { finish });
  expect((await shrink(at)).warnings).toEqual([]);
  await expectSfdiskAgrees(at);
});

test.for(["data", "ext2", "quota", "bigalloc"])("a last partition of %s that is not the root shrinks", async (last) => {
  const at = await disk(TABLES.gpt, { first: "small-root", last });
  await shrink(at, { keep: ["wanted"] });
  expect(await checkedSize(at("out"))).toBeLessThan(16 * MIB);
  await expectSfdiskAgrees(at);
});

test("two runs give the same bytes, compressed or not, and a second --shrink changes nothing", async () => {
  const at = await disk(TABLES.gpt);
  const options = { env: { SOURCE_DATE_EPOCH: "1700000000" } };
  for (const out of ["out", "out.gz"])
    await succeed(["prune", at("in"), "--keep", "wanted", "--shrink=2M", "-o", at(out)], options);
  await sh('zcat "$1.gz" | cmp - "$1"', at("out"));
  const again = await shrink((name) => at(name === "in" ? "out" : "again"));
  expect(again).toMatchObject({ outcome: "unchanged", warningCodes: ["not-shrunk"] });
  expect(await isSame(at("out"), at("again"))).toBe(true);
});

test.for([
  ["swap", "holds swap space"],
  ["fat", "holds a FAT filesystem"],
  ["squashfs", "holds squashfs"],
])("a last partition of %s stays, and only what follows it goes", async ([last, cause]) => {
  const at = await disk(TABLES.mbr, { first: "small-root", last });
  const { warnings } = await shrink(at, { partition: "1" });
  expect(warnings).toEqual([expect.stringMatching(`partition 2 of .* keeps its size, as it ${cause}`)]);
  expect(
    readFileSync(at("out"))
      .subarray(5 * MIB)
      .equals(readFileSync(at("in")).subarray(5 * MIB, 40 * MIB)),
  ).toBe(true);
});

test("so does one that a hash tree protects", async () => {
  const finish = `dd if=${parts("hash")} of=in bs=1M seek=6 conv=notrunc`;
  const at = await disk([...TABLES.mbr, "start=6MiB, size=1MiB"], { first: "small-root", last: "data", finish });
  expect((await shrink(at)).warnings).toEqual([expect.stringContaining("dm-verity (partition 3 is a hash tree)")]);
  expect(await checkedSize(at("out"))).toBe(32 * MIB);
});

const GRUB_CORE = "/boot/grub/i386-pc/core.img";
const markGrub = (byte) => `printf GRUB | dd of=in bs=1 seek=${byte + 384} conv=notrunc`;
const pointGrubAt = (sector) => `${markGrub(0)}; printf '${sector}\\0\\0' | dd of=in bs=1 seek=92 conv=notrunc`;
/** Gives the late file a boot loader's name. */
const renamed = (path, device) => `mkdir -p tree${dirname(path)}
  { cd tree; find boot/* -type d -printf 'mkdir %p\\n'; cd ..; echo ln numbers ${path}; echo unlink numbers; } >steps
  debugfs -wf steps '${device}'`;
const blocksOf = (path, device) => must("debugfs", ["-R", `blocks ${path}`, device]);

test.for([
  ["Syslinux", "/boot/extlinux/ldlinux.sys", "", true],
  ["GRUB in the partition", GRUB_CORE, markGrub(8 * MIB), true],
  ["GRUB with a list of blocks", GRUB_CORE, pointGrubAt("\\0\\340"), true],
  ["GRUB before the partitions", GRUB_CORE, pointGrubAt("\\1\\0"), false],
])("a file stays in its place if boot code reads it by sector: %s", async ([, path, install, isFixed]) => {
  const at = await disk(TABLES.mbr, { finish: `${renamed(path, lastOf("in"))}; ${install}` });
  const { warnings } = await shrink(at);
  expect(warnings).toEqual(isFixed ? [expect.stringContaining(`the boot loader finds ${path} by its place`)] : []);
  expect((await blocksOf(path, lastOf(at("out")))) === (await blocksOf(path, lastOf(at("in"))))).toBe(isFixed);
  expect(statSync(at("out")).size).toBeLessThan(40 * MIB);
});

test("and so it does in a filesystem that is a file of its own", async () => {
  const path = "/boot/syslinux/ldlinux.sys";
  const at = await made(`cp "$1" in; ${renamed(path, "in")}`, parts("root"));
  expect((await shrink(at)).warningCodes).toEqual(["not-shrunk"]);
  expect(await blocksOf(path, at("out"))).toBe(await blocksOf(path, at("in")));
});

test("one root of an A/B disk shrinks with a warning", async () => {
  const finish = `truncate -s 80M in; echo 40MiB,32MiB | sfdisk -qa in; dd if="$2" of=in bs=1M seek=40 conv=notrunc`;
  const at = await disk(TABLES.mbr, { finish });
  expect((await shrink(at, { partition: "2" })).warningCodes).toEqual(["uneven-slots"]);
});

const poke = (at) => `echo data | dd of=in bs=1 seek=$((${at})) conv=notrunc`;

test.for([
  [/has data after its last partition.*fallocate -p -o 41943040 -l 8371712 /, "gpt", { finish: poke("44 << 20") }],
  [/has data after the filesystem of partition 2/, "mbr", { last: "small-root", finish: poke("30 << 20") }],
  [/partition 2 of .* is not clean.*e2fsck -f/, "mbr", { first: "small-root", last: "unclean" }],
  [/first copy of the GPT .* is damaged/, "gpt", { finish: poke("1024 + 60") }],
  [/has an empty extended or logical partition/, "mbr", { finish: "echo 42MiB,,5 | sfdisk -qa in" }],
  [/overlaps partition 1/, "mbr", { finish: "printf '\\100' | dd of=in bs=1 seek=459 conv=notrunc" }],
])("a disk is refused with %s", async ([message, table, contents]) => {
  const at = await disk(TABLES[table], contents);
  await expect(shrink(at)).rejects.toFailWith(message);
  expect(existsSync(at("out"))).toBe(false);
});

test("a partition with multi-mount protection is pruned", async () => {
  const at = await disk(TABLES.gpt, { last: "mmp" });
  expect((await pruneMade(at)).warnings).toEqual([]);
  await sh(
    `cd "$1"; cmp -n 8M in out; cmp -i 40M in out; dd if=out of=part bs=1M skip=8 count=32; e2fsck -fn part`,
    at(""),
  );
  expect((await listImage(at("part"))).join().match(/\w+\.ko/g)).toEqual(["wanted.ko", "base.ko"]);
  expect(await must("dumpe2fs", ["-h", at("part")])).toMatch(/features:.* mmp /);
});

test.for([
  ["/var", "1M", ["no-upgrade-room"]],
  ["/var", "20M", []],
  ["/var/cache", "1M", ["no-upgrade-room"]],
  ["/boot", "1M", ["no-upgrade-room"]],
  ["/home", "1M", []],
])("a separate %s that is left %s has the warnings %j", async ([point, margin, expected]) => {
  const at = await card([
    {
      fs: "ext4",
      from: root,
      files: { "etc/fstab": `LABEL=last ${point} ext4 defaults\n`, [`${point.slice(1)}/.keep`]: "" },
    },
    {
      fs: "ext4",
      mebibytes: 48,
      options: "-L last",
      files: { "initrd.img-1": "x".repeat(point === "/boot" ? 8e6 : 1) },
    },
  ]);
  const codes = [];
  const advise = (image) => async (shrunk) =>
    adviseOnShrunk(new System(image), shrunk, { upgradeBytes: 15e6 }, (code) => codes.push(code));
  await readImage(at("in"), (image) => image.commit({ onShrunk: advise(image) }), {
    write: true,
    output: at("out"),
    shrink: margin,
  });
  expect(codes).toEqual(expected);
});
