import { rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { check, plan } from "../../src/index.ts";
import { namesOf } from "../support/hardware.ts";
import { must } from "../support/system.ts";
import { smallRoot, VERSION } from "../support/tree.ts";

// modprobe applies the blacklist to an alias that a device asks for, but not to one that a module brings with it.

const SUM = "kernel/crypto/sum.ko";
const DRIVER = "kernel/drivers/net/wireless/radio.ko";
const SOFTDEP = { softdep: "pre: crypto-sum" };

/** Each way in which `radio` can ask for the blacklisted `sum` by its alias. */
const ASKS = [
  ["its own softdep", { modules: { [DRIVER]: SOFTDEP } }],
  ["a softdep of modprobe.d", { line: "softdep radio post: crypto-sum" }],
  ["a weakdep of modprobe.d", { line: "weakdep radio crypto-sum" }],
  ["an install line", { line: "install radio modprobe crypto-sum; modprobe --ignore-install radio" }],
];
const OWN_WEAKDEP = ["its own weakdep", { modules: { [DRIVER]: { weakdep: "crypto-sum" } } }];
const HIDDEN = ["the softdep of a file that it hides", { modules: { "updates/radio.ko": SOFTDEP } }];

const rootWith = ({ modules = {}, line = "", builtin = {} }) =>
  smallRoot(
    { "kernel/a.ko": {}, [SUM]: { alias: "crypto-sum" }, [DRIVER]: {}, ...modules },
    {
      files: {
        "etc/modprobe.d/x.conf": `blacklist sum\n${line}\n`,
        "etc/depmod.d/x.conf": "search built-in updates\n",
      },
      builtin,
    },
  );
const bytesKept = ({ kernels }) => kernels[0].keep.reduce((sum, { bytes }) => sum + bytes, 0);

describe("a blacklisted module", () => {
  test.for([...ASKS, OWN_WEAKDEP, HIDDEN])("stays for %s", async ([, kernel]) => {
    const result = await plan(await rootWith(kernel), { keep: ["radio"] });
    expect([[...new Set(namesOf(result))], result.warnings]).toEqual([["radio", "sum"], []]);
  });

  test("stays for the softdep of built-in code", async () => {
    const root = await rootWith({ builtin: { "kernel/inner.ko": SOFTDEP } });
    expect(namesOf(await plan(root, { keep: ["inner"] }))).toEqual(["sum"]);
  });

  test("goes, with a warning, when only its alias is kept", async () => {
    const result = await plan(await rootWith({}), { keep: ["a", "crypto-sum"] });
    expect([namesOf(result), result.warnings]).toEqual([
      ["a"],
      ["sum goes because of the blacklist at /etc/modprobe.d/x.conf:1, although --keep crypto-sum asks for it (keep)"],
    ]);
  });

  test.for([...ASKS, HIDDEN])("counts in the cost of a lost feature for %s", async ([, kernel]) => {
    const root = await rootWith(kernel);
    const before = await plan(root, { keep: ["a"] });
    const after = await plan(root, { keep: ["a"], preset: ["wifi"] });
    expect(namesOf(after)).toContain("sum");
    expect(before.kernels[0].lost).toMatchObject([
      { keep: "--preset wifi", bytes: bytesKept(after) - bytesKept(before) },
    ]);
  });

  test.for([...ASKS, OWN_WEAKDEP])("is missed by check for %s", async ([, kernel]) => {
    const root = await rootWith(kernel);
    rmSync(join(root, "lib/modules", VERSION, SUM));
    await must("depmod", ["-b", root, VERSION]);
    expect((await check(root)).findings).toMatchObject([{ kind: "dependency", severity: "warning", subject: "sum" }]);
  });
});
