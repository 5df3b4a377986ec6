import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { plan, prune } from "../../src/index.ts";
import { namesOf } from "../support/hardware.ts";
import { addKernel, put, smallRoot, VERSION } from "../support/tree.ts";

const SELECTION = "var/lib/kmodtrim/selection.json";
const [SECOND, THIRD] = ["6.2.0", "6.3.0"];
const MODULES = { "kernel/a.ko": {}, "kernel/b.ko": {} };
const storedOf = (root) => JSON.parse(readFileSync(join(root, SELECTION), "utf8"));
const versionsOf = ({ kernels }) => kernels.map(({ version }) => version);

test("a kernel joins the history once, when evidence is given while it is there", async () => {
  const root = await smallRoot(MODULES, { builtin: { "kernel/z.ko": {}, "kernel/y.ko": {} } });
  const first = [{ version: VERSION, builtin: ["y", "z"] }];
  put(root, { [`lib/modules/${VERSION}/modules.active`]: "a:S\n" });
  const historyAfter = async (options) => prune(root, options).then(() => storedOf(root).generations);
  expect(await historyAfter({})).toEqual([first]);
  expect(await historyAfter({ keep: ["a"] })).toEqual([first]);
  await addKernel(root, MODULES, { version: SECOND });
  expect(await historyAfter({})).toEqual([first]);
  expect(await historyAfter({ keep: ["a"] })).toEqual([first, [{ version: SECOND, builtin: [] }]]);
});

test("only a first prune's --kernel leaves the others whole, until each is named or evidence is given for all", async () => {
  const root = await smallRoot(MODULES);
  for (const version of [SECOND, THIRD]) await addKernel(root, MODULES, { version });
  const sparedAfter = async (options) => prune(root, options).then(() => storedOf(root).spared);
  expect(await sparedAfter({ keep: ["a"], kernel: VERSION })).toEqual([SECOND, THIRD]);
  expect(await sparedAfter({ kernel: SECOND })).toEqual([THIRD]);
  const bare = await plan(root);
  expect([versionsOf(bare), bare.warnings]).toEqual([
    [VERSION, SECOND],
    [`kernel ${THIRD} stays whole, as an earlier --kernel left it out; prune it with --kernel ${THIRD}`],
  ]);
  expect(await sparedAfter({ keep: ["a"] })).toEqual([]);
  expect(await sparedAfter({ kernel: VERSION })).toEqual([]);
});

test("prunes note the aliases of what was named, and what answered each alias, and forget neither", async () => {
  const root = await smallRoot({
    "kernel/named.ko": { alias: ["usb:v2*", "usb:v1*"], depends: ["below"], softdep: "pre: crypto-soft" },
    "kernel/also.ko": { alias: "usb:v3*" },
    "kernel/below.ko": { alias: "usb:v4*" },
    "kernel/soft.ko": { alias: "crypto-soft" },
    "kernel/plain.ko": {},
    "kernel/one.ko": { alias: "fs-both" },
    "kernel/another.ko": { alias: "fs-both" },
  });
  await prune(root, { keep: ["named", "also", "plain", "fs-both"] });
  const aliases = { also: ["usb:v3*"], named: ["usb:v1*", "usb:v2*"] };
  const noted = () => JSON.stringify([storedOf(root).aliases, storedOf(root).answers]);
  expect(noted()).toBe(JSON.stringify([aliases, { "fs-both": ["another", "one"] }]));

  const later = { "kernel/named.ko": { alias: "usb:v9*" }, "kernel/heir.ko": { alias: "fs-both" } };
  await addKernel(root, later, { version: SECOND });
  await prune(root, { kernel: SECOND });
  expect(noted()).toBe(JSON.stringify([aliases, { "fs-both": ["another", "heir", "one"] }]));
});

test("a damaged selection stops a prune, and only --reset replaces it", async () => {
  const root = await smallRoot(MODULES, { files: { [SELECTION]: '{"format":1,"keep":7}' } });
  await expect(prune(root, { keep: ["a"] })).rejects.toMatchObject({ code: "damaged-record" });
  expect(namesOf(await prune(root, { keep: ["a"], reset: true }))).toEqual(["a"]);
  expect(storedOf(root).keep).toEqual(["a"]);
});

test("--reset forgets a sound selection too, whose names it still takes on trust", async () => {
  const root = await smallRoot(MODULES, { files: { [SELECTION]: '{"format":1,"keep":["b","gone"]}' } });
  expect(namesOf(await plan(root, { keep: ["a"] }))).toEqual(["a", "b"]);
  expect(namesOf(await plan(root, { keep: ["a", "gone"], reset: true }))).toEqual(["a"]);
});

test("a kernel that the image lacks is refused", async () =>
  expect(plan(await smallRoot(MODULES), { keep: ["a"], kernel: SECOND })).rejects.toMatchObject({
    code: "unknown-name",
  }));
