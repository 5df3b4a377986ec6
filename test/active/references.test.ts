import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { prune } from "../../src/index.ts";
import { activeLines } from "../support/dpkg.ts";
import { keptNames, kmodtrim, succeed } from "../support/kmodtrim.ts";
import { addKernel, dumpTree, put, smallRoot, VERSION } from "../support/tree.ts";

const MODULES = {
  "kernel/a.ko": { alias: "fs-first" },
  "kernel/bt/hci-nokia.ko": { depends: ["a"] },
  "kernel/c.ko": {},
  "kernel/d.ko": {},
};
const ACTIVE = `lib/modules/${VERSION}/modules.active`;

async function setUp(files = {}) {
  const root = await smallRoot(MODULES);
  put(root, files);
  return { root, at: (...args) => kmodtrim([...args, "--root", root]) };
}

test("add and remove count one entry under every spelling, and delete no file", async () => {
  const { root, at } = await setUp();
  for (const spelling of ["hci_nokia", "hci-nokia", "hci-nokia.ko", "kernel/bt/hci-nokia.ko"])
    await at("add", spelling);
  await at("add", "c,fs-first");
  expect(activeLines(root)).toEqual(["a:1", "c:1", "hci_nokia:4"]);
  await at("remove", "bt/hci-nokia.ko", "c", "fs-first");
  expect(activeLines(root)).toEqual(["hci_nokia:3"]);
  expect(existsSync(join(root, `lib/modules/${VERSION}/kernel/c.ko`))).toBe(true);
});

test("a static entry is promoted, never removed, and is evidence", async () => {
  const { root, at } = await setUp();
  await at("add", "hci_nokia", "c");
  expect((await kmodtrim(["prune", root])).stderr).toContain("nothing says what the hardware");
  await at("add", "hci_nokia", "--static");
  await at("add", "hci_nokia");
  expect(await at("remove", "hci_nokia")).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("hci_nokia is static"),
  });
  expect(activeLines(root)).toEqual(["c:1", "hci_nokia:S"]);
  const { kernels, warnings } = await prune(root, { drop: ["hci_nokia"] });
  expect(kernels[0].remove.map(({ name }) => name)).toEqual(["d"]);
  expect(warnings).toEqual(["--drop hci_nokia: hci_nokia stays, held by a static entry in modules.active"]);
});

test("a count of 0 is no reason to rewrite a file, and a rewrite leaves it out", async () => {
  const text = "a:1\nc:1\nd:0\n";
  const { root, at } = await setUp({ [ACTIVE]: text });
  await prune(root, { keep: ["d"] });
  expect(readFileSync(join(root, ACTIVE), "utf8")).toBe(text);
  await at("remove", "c");
  expect(readFileSync(join(root, ACTIVE), "utf8").split("\n").slice(1)).toEqual(["a:1", ""]);
});

test("a file written by hand or by limopack opens whole, and keeps its comments", async () => {
  const text = "\ufeff# my note\r\n\r\nkernel/bt/hci-nokia.ko:2\r\nhci_nokia : 1\r\n c.ko:S\r\nd:0\r\ngone:1";
  const { root, at } = await setUp({ [ACTIVE]: text });
  expect((await kmodtrim(["plan", root])).stderr).toBe(
    `warning: [unknown-module] modules.active: kernel ${VERSION} has no module gone\n`,
  );
  await at("add", "a");
  expect(readFileSync(join(root, ACTIVE), "utf8").split("\n").slice(1)).toEqual([
    "# my note",
    "a:1",
    "c:S",
    "gone:1",
    "hci_nokia:3",
    "",
  ]);
});

test.each([
  [["add", "hci_nokai"], {}, "did you mean hci_nokia?"],
  [["add", "a", "nothing"], {}, "nothing: kernel"],
  [["remove", "a", "c"], { [ACTIVE]: "a:1\n" }, "c is not listed"],
  [["remove", "a"], { "var/lib/kmodtrim/claims/app": "a\n" }, "only claimed by app"],
  [["add", "a"], { [ACTIVE]: "a:1\nc:many\n" }, 'modules.active:2: "c:many"'],
  [["add", "a"], { [ACTIVE]: "a:-1\n" }, "modules.active:1"],
  [["add", "a"], { [ACTIVE]: "a:32767\n" }, "the most that there can be"],
  [["add", "a"], { "var/lib/kmodtrim/claims/app": "a\n$(x)\n" }, "claims/app:2"],
  [["add", "a", "--owner", "../../x"], {}, "is no package name"],
])("%j is refused and changes nothing", async (args, files, message) => {
  const { root, at } = await setUp(files);
  const before = await dumpTree(root);
  const { status, stderr } = await at(...args);
  expect([status > 0, stderr]).toEqual([true, expect.stringContaining(message)]);
  expect(await dumpTree(root)).toBe(before);
});

test("a package is one reference however often it asks, beside the plain ones", async () => {
  const { root, at } = await setUp();
  await at("add", "a");
  await at("add", "a", "c", "--owner", "one");
  await at("add", "a", "--owner", "one");
  await succeed(["add", "a"], { env: { DPKG_MAINTSCRIPT_PACKAGE: "two", DPKG_ROOT: root } });
  expect(readFileSync(join(root, "var/lib/kmodtrim/claims/one"), "utf8")).toBe("a\nc\n");
  expect(activeLines(root)).toEqual(["a:3", "c:1"]);

  rmSync(join(root, "var/lib/kmodtrim/claims/two"));
  expect(await at("remove", "a", "c", "--owner", "one")).toMatchObject({ status: 0, stderr: "" });
  expect((await at("remove", "a", "--owner", "one")).status).toBe(0);
  expect(activeLines(root)).toEqual(["a:1"]);
  expect(existsSync(join(root, "var/lib/kmodtrim/claims/one"))).toBe(false);
});

test("a claim on a pruned module warns and names restore", async () => {
  const { root, at } = await setUp();
  await prune(root, { keep: ["a"] });
  expect(await at("add", "c", "--owner", "app")).toMatchObject({
    status: 0,
    stderr: expect.stringContaining(`kmodtrim restore ${root} c --from`),
  });
  expect((await prune(root)).warnings).toEqual([
    expect.stringMatching(/^the claim of app: an earlier prune removed c .*kmodtrim restore/),
  ]);
});

test("entries carry over to the next kernel, even when the old one is purged first", async () => {
  const { root, at } = await setUp({ [ACTIVE]: "a:S\nc:2\n", "var/lib/kmodtrim/claims/app": "c\n" });
  await at("add", "d");
  const active = readFileSync(join(root, ACTIVE));
  rmSync(join(root, "lib/modules", VERSION), { recursive: true });
  put(root, { [ACTIVE]: active });
  await at("add", "hci_nokia", "--owner", "late");
  await addKernel(root, MODULES, { version: "6.2.0" });
  expect(await keptNames(root)).toEqual(["a", "c", "d", "hci_nokia"]);
  await prune(root);
  expect(activeLines(root, "6.2.0")).toEqual(["a:S", "c:3", "d:1", "hci_nokia:1"]);
  expect(existsSync(join(root, "lib/modules", VERSION))).toBe(false);
});

test("twenty adds at once give a count of twenty", async () => {
  const { root, at } = await setUp();
  const results = await Promise.all(Array.from({ length: 20 }, () => at("add", "a")));
  expect(results.map(({ status }) => status)).toEqual(Array(20).fill(0));
  expect(activeLines(root)).toEqual(["a:20"]);
});
