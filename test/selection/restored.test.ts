import { expect, test } from "vitest";
import { plan, prune } from "../../src/index.ts";
import { namesOf } from "../support/hardware.ts";
import { succeed } from "../support/kmodtrim.ts";
import { copyOf } from "../support/system.ts";
import { smallRoot } from "../support/tree.ts";

const MODULES = { "kernel/a.ko": {}, "kernel/net/b-c.ko": {}, "kernel/d.ko": {} };

/** A root that was pruned to `a`, and then got `names` back. */
async function restoredRoot(names, options = {}) {
  const whole = await smallRoot(MODULES);
  const root = await copyOf(whole);
  await prune(root, { keep: ["a"], ...options });
  await succeed(["restore", root, ...names, "--from", whole]);
  return root;
}

test.for(["b_c", "b-c.ko"])("--drop %s undoes the restore of that module alone, for good", async (drop) => {
  const root = await restoredRoot(["b_c", "d"]);
  expect(namesOf(await prune(root))).toEqual(["a", "b_c", "d"]);
  for (const options of [{ drop: [drop] }, { drop: false }]) {
    const result = await prune(root, options);
    expect([namesOf(result), result.warnings]).toEqual([["a", "d"], []]);
  }
});

test("--drop takes a module out of a restore of everything", async () => {
  const result = await plan(await restoredRoot([]), { drop: ["d"] });
  expect([namesOf(result), result.warnings]).toEqual([["a", "b_c"], []]);
});

test.for(["b_c", "net/"])("a restore outranks an earlier --drop %s", async (drop) => {
  expect(namesOf(await plan(await restoredRoot(["b_c"], { drop: [drop] })))).toEqual(["a", "b_c"]);
});
