import { existsSync } from "node:fs";
import { expect, test } from "vitest";
import { check, plan } from "../../src/index.ts";
import { listImage, MODULES, made, pruneMade, readImage } from "../support/images.ts";
import { kmodtrim } from "../support/kmodtrim.ts";
import { copyOf, sh } from "../support/system.ts";
import { smallRoot } from "../support/tree.ts";
import { card, layoutOf } from "./cards.ts";

const TYPE = {
  root: "type=4f68bce3-e8cd-4db1-96e7-fbcaf984b709",
  rootVerity: "type=2c7357ed-ebd2-46d9-aec1-23d437ec2bf5",
  usr: "type=8484680c-9521-48c6-9c11-b0720656f69e",
  usrVerity: "type=77ff5f63-e7b6-4633-acf4-1565b864c0e6",
};
const root = await smallRoot(
  {
    ...MODULES,
    "kernel/fs/erofs/erofs.ko": { alias: "fs-erofs" },
    "kernel/fs/fat/vfat.ko": { alias: "fs-vfat" },
    "kernel/drivers/md/dm-mod.ko": {},
    "kernel/drivers/md/dm-verity.ko": { depends: ["dm-mod"] },
    "kernel/crypto/sha3_generic.ko": { alias: "crypto-sha3-256" },
  },
  {
    files: {
      "usr/lib/systemd/systemd": "",
      "usr/share/doc": "",
      "usr/share/zsh/completion": "modprobe sha3_generic\n",
      "usr/lib/modules-load.d/a.conf": "wanted\n",
    },
  },
);
const ESP = { fs: "fat", fields: "type=uefi", files: { "loader/loader.conf": "" } };
const hashes = (fields, options = "") => ({ fs: "none", fields, finish: `veritysetup format ${options} data part` });
const kept = async (at) => (await plan(at("in"), { keep: ["base"] })).kernels[0].keep.map(({ name }) => name).sort();

test.for([
  ["mkfs.erofs --quiet in $1", "stat -c %s in"],
  ["mksquashfs $1 in -quiet -no-progress", "stat -c %s in"],
  ["mke2fs -q -t ext4 -d $1 in 4M", "echo 5242880"],
])("a hash tree after what %s makes is evidence, and stops a prune", async ([make, end]) => {
  const at = await made(
    `${make}; at=$(${end}); truncate -s $at in; veritysetup format -h sha3-256 --hash-offset=$at in in`,
    root,
  );
  expect(await kept(at)).toEqual(expect.arrayContaining(["dm_verity", "sha3_generic"]));
  await expect(pruneMade(at)).rejects.toFailWith(/dm-verity \(a hash tree follows it\)/);
});

test.for([
  ["its type", hashes(TYPE.rootVerity)],
  ["its type alone", hashes(TYPE.rootVerity, "--no-superblock")],
  ["its superblock alone", hashes("")],
])("a hash partition is known by %s", async ([, part]) => {
  const at = await card([ESP, { fs: "erofs", from: root, fields: TYPE.root, finish: "cp part data" }, part]);
  expect(await layoutOf(at)).toEqual({ root: 2, mounts: ["/boot 1"], warnings: [] });
  expect(await kept(at)).toEqual(["base", "dm_mod", "dm_verity", "erofs", "vfat", "wanted"]);
  await expect(pruneMade(at)).rejects.toFailWith(/partition 2 of .* dm-verity \(partition 3 is a hash tree\)/);
});

test("no command changes it, and check misses dm_verity on the way to the root", async () => {
  const lacking = await copyOf(root);
  await kmodtrim(["prune", lacking, "--keep", "erofs,vfat"]);
  await sh(`echo >"$1/init"; chmod +x "$1/init"`, lacking);
  const at = await card([ESP, { fs: "erofs", from: lacking, finish: "cp part data" }, hashes("")]);
  for (const command of [
    "prune IN --keep base",
    "prune IN --keep base --shrink",
    `restore IN spare --from ${root}`,
    "hook enable --root IN",
  ]) {
    const { status, stderr } = await kmodtrim([...command.replace("IN", at("in")).split(" "), "-o", at("out")]);
    expect([status, stderr], command).toEqual([1, expect.stringMatching(/dm-verity.*before its hash tree is made/)]);
  }
  expect(existsSync(at("out"))).toBe(false);
  const { ok, findings } = await check(at("in"));
  expect(ok).toBe(false);
  expect(findings).toContainEqual(
    expect.objectContaining({
      kind: "root",
      message: expect.stringMatching(/dm.verity/),
      fix: expect.stringMatching(/build the image again.*--keep \S*dm_verity/),
    }),
  );
});

test("an empty hash partition, or one of another partition, leaves the root free to change", async () => {
  const data = { fs: "erofs", mebibytes: 1, files: { app: "" }, finish: "cp part data" };
  const at = await card([
    { fs: "erofs", from: root, fields: TYPE.root },
    { fs: "none", fields: TYPE.rootVerity },
    data,
    hashes(""),
  ]);
  await pruneMade(at);
  expect(at.changed()).toEqual([1]);
  expect(await kept(at)).toContain("dm_verity");
  expect(await listImage(at("out"))).not.toContainEqual(expect.stringContaining("spare.ko"));
});

const usr = { fs: "erofs", from: `${root}/usr`, fields: TYPE.usr, finish: "cp part data" };

test("an erofs /usr is pruned beside its root, unless it has a hash tree", async () => {
  const parts = [
    { fs: "ext4", fields: TYPE.root, files: { "etc/fstab": "", lib: { link: "usr/lib" } } },
    usr,
    { fs: "none", fields: TYPE.usr },
  ];
  const open = await card(parts);
  expect(await layoutOf(open)).toEqual({ root: 1, mounts: ["/usr 2"], warnings: [] });
  await pruneMade(open);
  expect(await listImage(open("out"))).not.toContainEqual(expect.stringContaining("spare.ko"));

  const sealed = await card([...parts, hashes(TYPE.usrVerity)]);
  expect(await kept(sealed)).toContain("dm_verity");
  await expect(pruneMade(sealed)).rejects.toFailWith(/partition 2 of .* dm-verity/);
});

test("a disk with only /usr and an ESP is a whole system", async () => {
  const at = await card([ESP, usr, hashes(TYPE.usrVerity)]);
  expect(await layoutOf(at)).toEqual({ root: 2, mounts: ["/boot 1"], warnings: [] });
  expect(await kept(at)).toEqual(["base", "dm_mod", "dm_verity", "erofs", "vfat", "wanted"]);
  await expect(pruneMade(at)).rejects.toFailWith(/partition 2 of .* dm-verity/);
});

test("a /usr alone is read by its usual paths, and no link is stored for that", async () => {
  const at = await made(`mkfs.erofs --quiet in "$1/usr"`, root);
  expect(await readImage(at("in"), (image) => image.readText("/usr/lib/modules-load.d/a.conf"))).toBe("wanted\n");
  await pruneMade(at);
  expect(await sh(`fsck.erofs --extract="$2" "$1"; ls "$2"`, at("out"), at("files"))).toBe("lib\nshare\nvar\n");
});
