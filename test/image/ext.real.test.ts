import { existsSync, readFileSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import {
  awkwardCase,
  debugfs,
  editImage,
  everyChange,
  extField,
  listImage,
  made,
  madeExt,
  readImage,
} from "../support/images.ts";
import { kmodtrim } from "../support/kmodtrim.ts";
import { must } from "../support/system.ts";

let root;
let before;
let after;
beforeAll(async () => {
  ({ root, before, after } = await awkwardCase());
});

const filesystem = (...args) => madeExt(root, ...args);
const prune = (at, ...args) => kmodtrim(["prune", at("in"), "--keep", "wanted", "-o", at("out"), ...args]);

test.for([
  ["ext2", "-t ext2 -b 1024 -I 128"],
  ["ext3", "-t ext3 -b 2048"],
  ["ext4", "-t ext4 -b 4096"],
  ["ext4", "-t ext4 -O inline_data"],
  ["ext4", "-t ext4 -O meta_bg,^resize_inode,^flex_bg -b 1024 -g 256 -N 1600"],
  ["ext4", "-t ext4 -O bigalloc -C 4096 -b 1024"],
  ["ext4", "-t ext4 -O quota,project,^64bit,^metadata_csum,uninit_bg"],
  ["ext4", "-t ext4 -O ea_inode,large_dir,metadata_csum_seed,orphan_file,casefold"],
])("%s made with %s reads and changes as a folder does", async ([kind, options]) => {
  const at = await filesystem(options);
  expect(await listImage(at("in"))).toEqual(before);
  expect(await readImage(at("in"), (image) => ({ path: image.file, ...image.raw }))).toEqual({
    path: at("in"),
    filesystem: kind,
  });
  await editImage(at("in"), at("out"), everyChange);
  expect(await listImage(at("out"))).toEqual(after);
  await must("e2fsck", ["-fn", at("out")]);

  for (const name of ["Filesystem UUID", "Filesystem volume name", "Filesystem features", "Block count"]) {
    expect(await extField(at("out"), name)).toBe(await extField(at("in"), name));
  }
  for (const request of [
    "stat node",
    "stat small",
    ...["security.capability", "user.binary", "user.big"].map((name) => `ea_get -x medium ${name}`),
  ]) {
    const was = await debugfs(at("in"), request);
    expect(was).not.toBe("");
    expect(await debugfs(at("out"), request)).toBe(was);
  }
  expect(await debugfs(at("out"), "stat second")).toContain("Links: 2");
  expect(readFileSync(at("in")).includes("\n199999\n")).toBe(true);
  expect(readFileSync(at("out")).includes("\n199999\n")).toBe(false);
});

test("a replaced file keeps its ACL", async () => {
  const acl = "0x0200000001000600ffffffff02000400e803000004000400ffffffff10000400ffffffff20000400ffffffff";
  const at = await made(
    `mkdir r; echo old >r/f; setfattr -n system.posix_acl_access -v ${acl} r/f; mke2fs -q -d r in 2M`,
  );
  await editImage(at("in"), at("out"), (image) => image.write("/f", "new"));
  const request = "ea_get -x f system.posix_acl_access";
  expect(await debugfs(at("out"), request)).toContain("e8 03");
  expect(await debugfs(at("out"), request)).toBe(await debugfs(at("in"), request));
});

test("one with a hash tree after it is refused", async () => {
  const at = await filesystem("-t ext4", "veritysetup format --hash-offset=$((24 << 20)) in in");
  const { status, stderr } = await prune(at);
  expect({ status, stderr }).toEqual({
    status: 1,
    stderr: expect.stringMatching(/dm-verity.*before its hash tree is made/),
  });
  expect(existsSync(at("out"))).toBe(false);
});
