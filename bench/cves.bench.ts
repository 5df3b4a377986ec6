import { join } from "node:path";
import { test } from "vitest";
import { archiveOf, dataOf, record } from "../test/support/cves.ts";
import { KMODTRIM, LSMOD, succeed } from "../test/support/kmodtrim.ts";
import { fixture, scratch } from "../test/support/system.ts";
import { compare, word } from "./measure.ts";

/** As many as the CNA had published by August 2026. VULNS names an archive of the real ones. */
const madeRecords = () =>
  archiveOf(dataOf(Array.from({ length: 14_626 }, (_, index) => record([`fs/xfs/${index}.c`]))));

test("cves with a cached map", async () => {
  const [stock, folder] = [join(await fixture("debian12"), "root.tar"), scratch()];
  const [pruned, data] = [join(folder, "pruned.tar"), process.env.VULNS ?? (await madeRecords())];
  await succeed(["prune", stock, "--lsmod", LSMOD, "--initramfs", "-o", pruned]);
  const args = ["cves", pruned, "--data", data, "--from", stock];
  await succeed(args, { env: { XDG_CACHE_HOME: folder } });
  const [cache, unpacked] = [word(folder), word(join(folder, "unpacked"))];
  for (const [job, forget] of [
    ["cves, all cached", ""],
    ["cves, new records", `rm -f ${cache}/kmodtrim/cves-*/records-*`],
  ]) {
    compare({
      job,
      prepare: `rm -rf ${unpacked}; mkdir ${unpacked}; ${forget}`,
      ours: `XDG_CACHE_HOME=${cache} ${[process.execPath, KMODTRIM, ...args].map(word).join(" ")}`,
      baseline: `tar -xf ${word(data)} -C ${unpacked}`,
      beside: "unpacking the records",
      target: 3,
    });
  }
});
