import { join } from "node:path";
import { expect, test } from "vitest";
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
