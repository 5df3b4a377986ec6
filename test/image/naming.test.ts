import { expect, test } from "vitest";
import { namedPartition } from "../../src/image/formats/disk/naming.ts";

test("--partition on a FAT partition says that it is no root, and not that FAT can't be read", () => {
  const volume = { name: "partition 1 of card.img", partition: 1, size: 8e6 };
  const partitions = [{ volume, name: "", filesystem: { name: "FAT" } }];
  expect(() => namedPartition("card.img", partitions, "1")).toThrow("is a FAT filesystem, which can't be a root");
});
