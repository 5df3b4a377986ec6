import { join } from "node:path";
import { expect, test } from "vitest";
import { prune } from "../../../src/index.ts";
import { planJson } from "../../support/kmodtrim.ts";
import { must, scratch } from "../../support/system.ts";
import { smallRoot } from "../../support/tree.ts";

test("an ext4 image keeps ext4 with no line in fstab, and its folder does not", async () => {
  const root = await smallRoot({ "kernel/fs/ext4.ko": { alias: ["fs-ext4"] }, "kernel/a.ko": {} });
  const image = join(scratch(), "root.img");
  await must("mke2fs", ["-q", "-t", "ext4", "-d", root, image, "8M"]);
  const reasons = async (source) =>
    (await planJson(source, "--keep", "a")).kernels[0].keep.find(({ name }) => name === "ext4")?.reasons;
  expect(await reasons(image)).toEqual([{ kind: "filesystem", from: "the image is ext4" }]);
  expect(await reasons(root)).toBeUndefined();
});

const FEATURED = await smallRoot({
  "kernel/a.ko": {},
  "kernel/fs/quota_v2.ko": { depends: ["quota_tree"] },
  "kernel/fs/quota_tree.ko": {},
  "kernel/fs/utf8data.ko": {},
  ...Object.fromEntries(
    ["xts", "cts", "sha512", "crc32c", "des"].map((name) => [
      `kernel/crypto/${name}.ko`,
      { alias: [`crypto-${name}`] },
    ]),
  ),
});

test.for([
  ["extent", []],
  ["quota", ["quota_tree", "quota_v2"]],
  ["project", ["quota_tree", "quota_v2"]],
  ["casefold", ["utf8data"]],
  ["encrypt", ["cts", "sha512", "xts"]],
  ["verity", ["sha512"]],
  ["metadata_csum", ["crc32c"]],
  ["ea_inode", ["crc32c"]],
])("an ext4 with the feature %s keeps %j", async ([feature, names]) => {
  const image = join(scratch(), "root.img");
  await must("mke2fs", ["-q", "-t", "ext4", "-O", `^metadata_csum,${feature}`, "-d", FEATURED, image, "8M"]);
  const { kernels, warnings } = await prune(image, { keep: ["a"], dryRun: true });
  expect([kernels[0].keep.map(({ name }) => name).sort(), warnings]).toEqual([["a", ...names], []]);
});
