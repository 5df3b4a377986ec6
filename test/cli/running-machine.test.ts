// Only a guard keeps these from the running machine, so they stand apart from the tests that `make mutate` runs.
import { expect, test } from "vitest";
import { plan } from "../../src/index.ts";
import { hostFile } from "../support/hardware.ts";
import { kmodtrim } from "../support/kmodtrim.ts";
import { dumpTree, smallRoot } from "../support/tree.ts";

const root = await smallRoot({ "kernel/a.ko": {} });

test("--load in another root is refused and changes nothing", async () => {
  const before = await dumpTree(root);
  const { status, stderr } = await kmodtrim(["add", "a", "--load", "--root", root]);
  expect([status > 0, stderr]).toEqual([true, expect.stringContaining("acts on the running kernel")]);
  expect(await dumpTree(root)).toBe(before);
});

test("live is a key of the config file, and a wrong value names it", () =>
  expect(plan(root, { config: hostFile("c.json", '{"live":7}') })).rejects.toFailWith('"live" must be'));
