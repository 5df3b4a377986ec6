import { readFileSync } from "node:fs";
import { test } from "vitest";
import { bufferBytes } from "../src/image/bytes/bytes.ts";
import { Volume } from "../src/image/formats/common/volume.ts";
import { sectorSizeOf } from "../src/image/formats/disk/partitions.ts";
import { Table } from "../src/image/formats/disk/table.ts";
import { made } from "../test/support/images.ts";
import { fuzz } from "./damage.ts";

test.each([
  ["an MBR with logical partitions", "label: dos\\n1,1\\n2,,5\\n3,1\\n8,8\\n"],
  ["a GPT", "label: gpt\\ntable-length: 4\\nfirst-lba: 3\\n3,1\\n8,8\\n"],
])("in this process: cutting down %s", async (name, table) => {
  const at = await made(`truncate -s 64K in; printf '${table}' | sfdisk -qf in; truncate -s 9K in`);
  const cut = (bytes) => {
    const disk = new Volume(bufferBytes("it", bytes));
    const parsed = new Table(disk, sectorSizeOf(disk), new Volume(disk.input, 4096, 4096, 2));
    return [parsed.backups(), parsed.cutAt(6144)];
  };
  await fuzz(name, readFileSync(at("in")), cut, { keepsSize: true });
});
