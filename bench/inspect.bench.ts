import { join } from "node:path";
import { test } from "vitest";
import { KMODTRIM } from "../test/support/kmodtrim.ts";
import { fixture } from "../test/support/system.ts";
import { compare, word } from "./measure.ts";

test("inspect -F firmware over Debian 13's compressed modules", async () => {
  const root = word(join(await fixture("kernel13"), "root"));
  compare({
    job: "inspect -F firmware, Debian 13",
    ours: `${word(process.execPath)} ${word(KMODTRIM)} inspect ${root} -F firmware`,
    baseline: `find ${root}/usr/lib/modules -name '*.ko.xz' -print0 | xargs -0 modinfo -F firmware`,
    beside: "xargs modinfo",
    target: 0.7,
    rounds: 3,
  });
});
