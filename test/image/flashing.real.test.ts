import { readFileSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { listImage, MODULES, made, pruneMade } from "../support/images.ts";
import { KMODTRIM } from "../support/kmodtrim.ts";
import { must, sh } from "../support/system.ts";
import { smallRoot } from "../support/tree.ts";

const MIB = 1 << 20;
const ROOT = [4 * MIB, 20 * MIB];
const root = await smallRoot(MODULES, { files: { "boot/vmlinuz": "kernel", "opt/zeros": "x".repeat(300_000) } });
// mke2fs stores zeros as a hole in the file, so the blocks are cleared afterwards.
const ext = (options, size = "16M") => `mke2fs -q ${options} -d "$1" root ${size}
  seq -f 'zap_block -f /opt/zeros %g' 0 63 | debugfs -wf- root >/dev/null`;
const squashfs = (options) =>
  `cp -a "$1" tree; head -c 300K /dev/zero >tree/opt/zeros; mksquashfs tree root -quiet -no-progress ${options}`;
const PLAIN_SQUASHFS = squashfs("-noD -noF -no-sparse");

/** `disk` has a FAT partition with a file of zeros, then the root, and no hole. */
const disk = (makeRoot, then) =>
  made(
    `${makeRoot}
    head -c 64K /dev/zero >zeros; mkfs.vfat -C fat 3072; mcopy -i fat zeros ::
    head -c 24M /dev/zero >disk; printf 'label: gpt\\n1MiB,3MiB\\n4MiB,16MiB\\n' | sfdisk -q disk
    dd if=fat of=disk bs=1M seek=1 conv=notrunc; dd if=root of=disk bs=1M seek=4 conv=notrunc
    ${then}`,
    root,
  );

/** Writes the blocks that bmaptool maps onto a card full of 0xFF, which is the file's name with `.card`. */
async function flash(file) {
  const [map, bytes] = [await must("bmaptool", ["-q", "create", file]), readFileSync(file)];
  const size = Number(/<BlockSize> *(\d+)/.exec(map)[1]);
  const card = Buffer.alloc(bytes.length, 0xff);
  for (const [, first, last = first] of map.matchAll(/<Range[^>]*> *(\d+)(?:-(\d+))?/g))
    bytes.copy(card, first * size, first * size, (Number(last) + 1) * size);
  writeFileSync(`${file}.card`, card);
  return card;
}

/** The card has every byte of the file, but for the free blocks of an ext filesystem at `start`. */
async function expectFlashesWhole(file, start = undefined) {
  const [card, bytes] = [await flash(file), readFileSync(file)];
  if (start !== undefined) {
    await must("e2fsck", ["-fn", `${file}.card?offset=${start}`]);
    const report = await must("dumpe2fs", [`${file}?offset=${start}`]);
    const [size, cluster = size] = Array.from(report.matchAll(/^(?:Block|Cluster) size: +(\d+)/gm), ([, n]) =>
      Number(n),
    );
    const free = Array.from(report.matchAll(/^ {2}Free blocks: (\d.*)/gm)).flatMap(([, list]) => list.split(", "));
    for (const [first, last = first] of free.map((range) => range.split("-").map(Number)))
      card.fill(0, start + first * size, start + last * size + cluster);
  }
  expect(card.equals(bytes)).toBe(true);
  expect(await listImage(`${file}.card`)).toEqual(await listImage(file));
}

test.for([
  ["a file", "mv disk in"],
  ["a compressed file", "gzip -1 <disk >in"],
  ["a file with zeros that fallocate reserved", "cp --sparse=always disk in; fallocate -l 24M in"],
])("a disk from %s flashes whole, and free blocks are not written", async ([, input]) => {
  const at = await disk(ext("-t ext4"), input);
  await pruneMade(at, { output: at("out.img") });
  await expectFlashesWhole(at("out.img"), ROOT[0]);
  expect(readFileSync(at("out.img.card")).filter((byte) => byte === 0xff).length).toBeGreaterThan(8 * MIB);
});

test("so does one from a pipe, to a pipe, or with nothing to change", async () => {
  const at = await disk(ext("-t ext4"), "");
  await sh(
    `cd "$2"; cat disk | node "$1" prune - --keep wanted -o piped.img
    node "$1" prune piped.img -o again.img; node "$1" prune disk --keep wanted -o - >streamed.img`,
    ...[KMODTRIM, at("")],
  );
  for (const name of ["piped.img", "again.img", "streamed.img"]) await expectFlashesWhole(at(name), ROOT[0]);
});

test("the input's own holes stay, and no others are made", async () => {
  const at = await disk(ext("-t ext4"), "mv disk in; fallocate -p -o 21M -l 2M in");
  await pruneMade(at);
  const outsideRoot = async (name) => (await flash(at(name))).fill(0, ...ROOT);
  const card = await outsideRoot("out");
  expect([card[22 * MIB], card.equals(await outsideRoot("in"))]).toEqual([0xff, true]);
});

test.for([
  ["-t ext2 -b 1024", false],
  ["-t ext4 -O quota", false],
  ["-t ext4 -O bigalloc -C 65536 -b 4096", false],
  ["-t ext4 -b 1024 -G 2", "0"],
  ["-t ext3 -b 1024", "0"],
  ["-t ext4 -O bigalloc -C 16384", "1M"],
])("a bare filesystem made with %s flashes whole, with --shrink %s", async ([options, shrink]) => {
  const at = await made(`${ext(options, "64M")}; cp --sparse=never root in`, root);
  await pruneMade(at, { shrink });
  await expectFlashesWhole(at("out"), 0);
});

test("a squashfs flashes whole, with the rest of its partition", async () => {
  const at = await disk(PLAIN_SQUASHFS, "mv disk in");
  await pruneMade(at);
  await expectFlashesWhole(at("out"));
});

test.for([PLAIN_SQUASHFS, squashfs("-comp lz4"), `${squashfs("")}; tar -C tree -c . | gzip >root`])(
  "a bare squashfs or tar has no hole, changed or not (%#)",
  async (makeRoot) => {
    const at = await made(`${makeRoot}; mv root in`, root);
    await pruneMade(at, { output: at("out.img") });
    await pruneMade((name) => at(name === "in" ? "out.img" : "again.img"));
    for (const name of ["out.img", "again.img"]) await expectFlashesWhole(at(name));
  },
);
