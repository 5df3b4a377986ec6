import { test } from "vitest";
import { expectForeign } from "../support/images.ts";

const magic = (offset, text) =>
  `truncate -s 1M in; printf '${text}' | dd of=in bs=1 seek=${offset} conv=notrunc status=none`;

test.for([
  // pvcreate takes only a block device.
  ["an LVM physical volume", magic(512, "LABELONE")],
  ["in no format that kmodtrim reads", "seq 1000 >in"],
])("is %s: %s", (row) => expectForeign(row));
