import { statSync } from "node:fs";
import { expect, test } from "vitest";
import { plan } from "../../src/index.ts";
import { listImage, MODULES, made, pruneMade } from "../support/images.ts";
import { smallRoot } from "../support/tree.ts";
import { card } from "./cards.ts";

const root = await smallRoot({ ...MODULES, "kernel/fs/quota_v2.ko": {} }, { files: { "boot/vmlinuz": "kernel" } });

/** `in` has the folders `one` and `two` as ext4 partitions, after `arrange`. `one` starts as the root. */
const disk = (arrange = "", { label = "gpt", options = "", finish = "" } = {}) =>
  made(
    `cp -a "$1" one; mkdir -p two one/etc/systemd/system; ${arrange}
    truncate -s 12M in; printf 'label: ${label}\\n1MiB,4MiB\\n5MiB,4MiB\\n' | sfdisk -q in
    mke2fs -qF -t ext4 -E offset=$((1 << 20)) -d one in 4M; mke2fs -qF -t ext4 ${options} -E offset=$((5 << 20)) -d two in 4M
    ${finish}`,
    root,
  );

test("a partition for /usr that no root mounts is pruned only when it is named", async () => {
  const at = await disk("mv one/usr/* two; mkdir two/share; rm -r one/*");
  for (const dryRun of [false, true])
    await expect(pruneMade(at, { dryRun })).rejects.toFailWith(
      /partition 2 of .* is \/usr and not the whole root.*--partition 2/,
    );
  for (const { warnings } of [await pruneMade(at, { partition: "2" }), await plan(at("in"), { keep: ["wanted"] })])
    expect(warnings).toEqual([expect.stringContaining("is /usr and not the whole root")]);
});

test("what another partition's features need stays", async () => {
  const { kernels } = await pruneMade(await disk("", { options: "-O quota" }));
  expect(kernels[0].keep.find(({ name }) => name === "quota_v2").reasons).toEqual([
    { kind: "filesystem", from: "partition 2 has the feature quota" },
  ]);
});

const HOME = "933ac7e1-2eb4-4f13-b844-0e14e2aef915";
const WITH_SYSTEMD = await smallRoot(
  {
    ...MODULES,
    "kernel/fs/erofs/erofs.ko": { alias: "fs-erofs" },
    "kernel/fs/xfs/xfs.ko": { alias: "fs-xfs" },
    "kernel/drivers/md/dm-crypt.ko": {},
  },
  { files: { "usr/lib/systemd/systemd": "" } },
);
const EROFS = "echo x >tree/x; rm part; mkfs.erofs --quiet part tree";

test.for([
  [`type=${HOME}`, EROFS, "erofs"],
  [`type=${HOME}`, "printf 'LUKS\\272\\276' >part", "dm_crypt erofs xfs"],
  [`type=${HOME}, attrs=GUID:63`, EROFS, ""],
  ["type=linux", EROFS, ""],
])("what systemd would mount by its type stays mountable, case %#", async ([fields, finish, expected]) => {
  const at = await card([
    { fs: "ext4", from: WITH_SYSTEMD },
    { fs: "none", fields, finish },
  ]);
  const { kernels } = await pruneMade(at, { dryRun: true });
  const kept = kernels[0].keep.filter(({ reasons }) => reasons.some(({ from }) => from.includes("partition 2")));
  expect(
    kept
      .map(({ name }) => name)
      .sort()
      .join(" "),
  ).toBe(expected);
});

test.for(["9M", "-512"])("a GPT disk with no backup header after truncate -s %s is pruned", async (size) => {
  const at = await disk("", { finish: `truncate -s ${size} in` });
  expect((await pruneMade(at)).warnings).toEqual([]);
  expect(statSync(at("out")).size).toBe(statSync(at("in")).size);
  expect((await listImage(at("out"))).filter((line) => line.includes(".ko"))).toHaveLength(2);
});

test("so is one of 4096-byte sectors", async () => {
  const at = await made(
    `truncate -s 16M in; printf 'g\\nn\\n\\n256\\n1279\\nw\\n' | fdisk -b 4096 in
    mke2fs -qF -t ext4 -E offset=$((1 << 20)) -d "$1" in 4M; truncate -s 5M in`,
    root,
  );
  expect((await pruneMade(at)).outcome).toBe("pruned");
});

test("a disk cut inside a later partition is refused with a GPT, and warned of with an MBR", async () => {
  const finish = "truncate -s 5M in; truncate -s 8M in";
  await expect(pruneMade(await disk("", { finish }))).rejects.toFailWith(
    "is truncated: it ends before partition 2 does",
  );
  const { warnings } = await pruneMade(await disk("", { label: "dos", finish }));
  expect(warnings).toEqual([expect.stringMatching(/partition 2 of .* reaches past the file's end/)]);
});
