import { join } from "node:path";
import { test } from "vitest";
import { KMODTRIM, LSMOD } from "../test/support/kmodtrim.ts";
import { fixture, scratch } from "../test/support/system.ts";
import { compare, word } from "./measure.ts";

test.for([
  ["debian12", "", "dpkg-deb -x"],
  // Its modules are compressed one by one, and only depmod unpacks those.
  ["kernel13", "depmod -b tree/usr $(ls tree/usr/lib/modules)", "dpkg-deb -x and depmod"],
])("a dry run of repack, with the kernel of %s", async ([recipe, then, beside]) => {
  const [deb, root] = [join(await fixture(recipe), "kernel.deb"), join(await fixture("debian12"), "root")];
  const folder = word(scratch());
  compare({
    job: `repack --dry-run, the kernel of ${recipe}`,
    ours: [process.execPath, KMODTRIM, "repack", deb, "--for", root, "--lsmod", LSMOD, "--dry-run"].map(word).join(" "),
    prepare: `rm -rf ${folder}/tree`,
    baseline: `cd ${folder}; dpkg-deb -x ${word(deb)} tree; ${then}`,
    beside,
    target: 1.5,
    rounds: 3,
  });
});
