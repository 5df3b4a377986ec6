import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { KMODTRIM } from "../support/kmodtrim.ts";
import { scratch, sh } from "../support/system.ts";
import { smallRoot } from "../support/tree.ts";

test.for([
  ["a pipe", "cat in.tar | prune"],
  ["a pipe that stalls", "{ head -c 1500000 in.tar; sleep 0.3; tail -c +1500001 in.tar; } | prune"],
  ["a pipe, compressed", "gzip -1 <in.tar | prune | gunzip"],
  ["a file", "prune <in.tar"],
])("a tar of many chunks arrives whole from %s", async ([, script]) => {
  const data = randomBytes(3e6).toString("hex");
  const root = await smallRoot({ "kernel/a.ko": {}, "kernel/b.ko": {} }, { files: { "srv/data": data } });
  const listed = await sh(
    `cd "$1"; tar -C "$2" -cf in.tar .; node=$3 kmodtrim=$4
    prune() { "$node" "$kmodtrim" prune - --keep a; }
    ${script} >out.tar
    tar -xOf out.tar ./srv/data | cmp - "$2/srv/data"; tar -tf out.tar | grep -o '[ab][.]ko'`,
    ...[scratch(), root, process.execPath, KMODTRIM],
  );
  expect(listed).toBe("a.ko\n");
});
