import { test } from "vitest";
import { expectForeign } from "../support/images.ts";

const magic = (offset, text) =>
  `truncate -s 1M in; printf '${text}' | dd of=in bs=1 seek=${offset} conv=notrunc status=none`;
/** An MBR with one partition, of 100 sectors from sector 100. */
const table = `{ printf '\\0\\0\\0\\0\\203\\0\\0\\0d\\0\\0\\0d'; head -c 51 /dev/zero; printf '\\125\\252'; } |
  dd of=in bs=1 seek=446 conv=notrunc status=none; partx in | grep -q 100`;

test.for([
  // pvcreate takes only a block device.
  ["an LVM physical volume", magic(512, "LABELONE")],
  ["an ISO 9660 image", `${magic(32768, "\\1CD001")}; ${table}`],
  ["in no format that kmodtrim reads", "seq 1000 >in"],
])("is %s: %s", (row) => expectForeign(row));
