import { existsSync, readFileSync, statSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import fc from "fast-check";
import { beforeAll, expect, test } from "vitest";
import { bufferBytes } from "../../src/image/bytes/bytes.ts";
import { Volume } from "../../src/image/formats/common/volume.ts";
import { parseMargin } from "../../src/image/formats/ext/shrink.ts";
import { ExtTree } from "../../src/image/formats/ext/tree.ts";
import { adviseOnShrunk } from "../../src/operations/shrink-advice/advice.ts";
import { Refusal } from "../../src/support/errors.ts";
import { childOf } from "../../src/support/file-names.ts";
import { System } from "../../src/system/system.ts";
import {
  awkwardCase,
  debugfs,
  editImage,
  everyChange,
  extField,
  isSame,
  listImage,
  made,
  madeExt,
  readImage,
} from "../support/images.ts";
import { kmodtrim, succeed } from "../support/kmodtrim.ts";
import { must, sh } from "../support/system.ts";

let root;
let after;
beforeAll(async () => {
  ({ root, after } = await awkwardCase({ isPrivileged: false }));
});

const filesystem = (...args) => madeExt(root, ...args);
const prune = (at, ...args) => kmodtrim(["prune", at("in"), "--keep", "wanted", "-o", at("out"), ...args]);

test("free blocks are holes, those that held something before too", async () => {
  const at = await filesystem(
    "-t ext4",
    "debugfs -w -R 'rm large' in; e2fsck -fy in || [ $? = 1 ]; cp --sparse=never in full; mv full in",
  );
  await editImage(at("in"), at("out"), (image) => image.remove("/bystander"));
  expect(readFileSync(at("out")).includes("\n199999\n")).toBe(false);
  expect(statSync(at("out")).blocks).toBeLessThan(statSync(at("in")).blocks / 4);
});

test("with no changes the output is the input", async () => {
  const at = await filesystem("-t ext4", "debugfs -w -R 'rm large' in; e2fsck -fy in || [ $? = 1 ]");
  await editImage(at("in"), at("out"), () => {});
  expect(await isSame(at("in"), at("out"))).toBe(true);
});

test.for(["1", "1700000000"])("SOURCE_DATE_EPOCH=%s gives the same bytes twice", async (epoch) => {
  const at = await filesystem("-t ext4 -I 128 -O quota", "", "64M");
  const once = (out) =>
    succeed(["prune", at("in"), "--keep", "wanted", "--shrink=1M", "-o", at(out)], {
      env: { SOURCE_DATE_EPOCH: epoch },
    });
  await once("one");
  await setTimeout(1000);
  await once("two");
  expect(await isSame(at("one"), at("two"))).toBe(true);
  await must("e2fsck", ["-fn", at("one")]);
  const stamp = `mtime: 0x${Number(epoch).toString(16).padStart(8, "0")}`;
  expect(await debugfs(at("one"), "stat /var/lib/kmodtrim/selection.json")).toContain(stamp);
});

test("a filesystem last mounted after SOURCE_DATE_EPOCH is no fault", async () => {
  const at = await filesystem("-t ext4", "debugfs -w -R 'ssv mtime now' in");
  await succeed(["prune", at("in"), "--keep", "wanted", "-o", at("out")], { env: { SOURCE_DATE_EPOCH: "1500000000" } });
  await must("e2fsck", ["-fn", at("out")]);
});

test("an image that is being read can be written elsewhere", async () => {
  const at = await filesystem();
  await readImage(at("in"), () => editImage(at("in"), at("out"), (image) => image.remove("/bystander")));
  expect(await readImage(at("out"), (image) => image.stat("/bystander"))).toBeUndefined();
});

test("a read-only file with a ? in its name is replaced in place", async () => {
  const at = await filesystem("-t ext4", "mv in 'a?offset=1'; chmod 444 a*");
  await succeed(["prune", at("a?offset=1"), "--keep", "wanted", "-o", at("a?offset=1")]);
  expect(statSync(at("a?offset=1")).mode & 0o777).toBe(0o444);
  expect((await listImage(at("a?offset=1"))).join()).not.toContain("spare.ko");
});

test("--shrink leaves the margin, and says when an upgrade won't fit", async () => {
  const at = await filesystem("-t ext4 -b 4096", "", "400M");
  const warnings = [];
  const warn = (_, message) => warnings.push(message);
  const change = (image) => {
    everyChange(image);
    return image.commit({
      onShrunk: async (shrunk) => adviseOnShrunk(new System(image), shrunk, { upgradeBytes: 100 << 20 }, warn),
    });
  };
  const notes = await readImage(at("in"), change, { write: true, output: at("out"), shrink: "20M", warn });
  const blocks = async (name) => Number(await extField(at("out"), name));
  const free = ((await blocks("Free blocks")) - (await blocks("Reserved block count"))) * 4096;
  expect(free).toBeGreaterThanOrEqual(20 << 20);
  expect(free).toBeLessThan(22 << 20);
  expect(statSync(at("out")).size).toBe((await blocks("Block count")) * 4096);
  expect(await listImage(at("out"))).toEqual(after);
  expect(notes).toEqual([
    expect.stringMatching(/^shrank the filesystem from 419.4 MB to \d\d\.\d MB.*margin is 21.0 MB/),
  ]);
  expect(warnings).toEqual([expect.stringMatching(/no room for a kernel upgrade.*--shrink=100M/)]);
  expect((await prune(at, "--shrink")).stdout).toContain("the margin is 67.1 MB");
});

test("--shrink says so when there is less free than the margin", async () => {
  const at = await filesystem();
  const { status, stderr } = await prune(at, "--shrink=1G");
  expect({ status, stderr }).toEqual({ status: 0, stderr: expect.stringContaining("is as small as") });
  expect(statSync(at("out")).size).toBe(statSync(at("in")).size);
});

test("a margin has a unit", () => {
  const margins = ["", "0", "2k", "1.5G", "3MiB", "3 MB", "25%"].map((text) => parseMargin(text)(1000));
  expect(margins).toEqual([64 << 20, 0, 2048, 1.5 * 2 ** 30, 3 << 20, 3e6, 250]);
  for (const text of ["200", "-1M", "lots", "1,5G"]) expect(() => parseMargin(text)).toFailWith(/is no size/);
});

test.for([
  ["debugfs -w -R 'ssv state 0' in", /not clean \(it was not unmounted cleanly\).*e2fsck -f/],
  ["debugfs -w -R 'ssv state 3' in", /marked as having errors/],
  ["debugfs -w -R 'feature needs_recovery' in", /journal needs recovery/],
  ["debugfs -w -R 'sif small links_count 5' in", /not clean \(e2fsck says: Inode \d+ ref count is 5/],
  ["debugfs -w -R 'zap_block -f /usr/lib -p 7 0' in", /not clean/],
  ["debugfs -w -R 'feature shared_blocks' in", /unshare_blocks/],
  ["debugfs -w -R 'feature compression' in", /features that kmodtrim can't read/],
  ["truncate -s 10M in", /is truncated/],
  ["printf 'AVBf%60s' '' >>in", /dm-verity/],
])("after %s it is refused", async ([damage, message]) => {
  const at = await filesystem("-t ext4", damage);
  const { status, stderr } = await prune(at);
  expect({ status, stderr }).toEqual({ status: 1, stderr: expect.stringMatching(message) });
  expect(existsSync(at("out"))).toBe(false);
});

test("data after the filesystem stays, with a warning, and stops --shrink", async () => {
  const at = await filesystem("-t ext4", "echo signature >>in");
  expect((await prune(at, "--shrink")).stderr).toContain("which --shrink would lose");
  expect((await prune(at)).stderr).toContain("has data after its filesystem");
  expect(await sh(`tail -c 10 "$1"`, at("out"))).toBe("signature\n");
});

test("what doesn't fit, or can't be told to debugfs, is refused", async () => {
  const at = await filesystem();
  const write = (path, data) => editImage(at("in"), at("out"), (image) => image.write(path, data));
  await expect(write("/huge", Buffer.alloc(30 << 20, 1))).rejects.toFailWith(/has no room for the new files/);
  await expect(write("/\udce9\nrm bystander", "")).rejects.toFailWith(/debugfs can't be given the name/);
  await expect(write("/bystander\0x", "")).rejects.toFailWith(/NUL byte/);
  expect(await sh(`ls -A "$1"`, at(""))).toBe("in\n");
});

test("a folder that holds itself is refused, not walked for ever", async () => {
  const at = await filesystem("-t ext4", "debugfs -w -R 'ln /usr /usr/lib/loop' in");
  await expect(listImage(at("in"))).rejects.toFailWith(/overlaps another/);
});

test("any damage to the metadata is read or refused", async () => {
  const at = await made(
    `mkdir -p r/d/e; seq 9000 >r/d/f; seq 9 >r/g; ln -s $(seq -s/ 40) r/l;
    mke2fs -q -t ext4 -O inline_data,^has_journal,^resize_inode -N 32 -d r ext4 256K; mke2fs -q -t ext2 -N 32 -d r ext2 256K
    for file in ext4 ext2; do debugfs -w -R 'ea_set g user.a b' $file; done`,
  );
  const walk = (tree, path) => {
    const { type, size } = tree.entry(path);
    tree.inodes.xattrs(tree.inode(path));
    if (type === "file" && size < 1e6) tree.content(path);
    for (const name of tree.children(path)) walk(tree, childOf(path, name));
  };
  for (const whole of [readFileSync(at("ext4")), readFileSync(at("ext2"))]) {
    const used = [...whole.subarray(0, 64 << 10).keys()].filter(
      (offset) => whole[offset] !== 0 && whole[offset] !== 255,
    );
    const edit = fc.tuple(fc.nat(used.length - 1), fc.nat(3), fc.constantFrom(0, 1, 2, 12, 128, 255));
    const survives = (edits) => {
      const bytes = Buffer.from(whole);
      for (const [index, after, value] of edits) bytes[used[index] + after] = value;
      try {
        walk(new ExtTree(new Volume(bufferBytes("it", bytes))), "/");
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
      }
    };
    fc.assert(fc.property(fc.array(edit, { minLength: 20, maxLength: 200 }), survives), { numRuns: 1500 });
  }
});
