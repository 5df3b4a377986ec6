import { expect, test } from "vitest";
import { plan } from "../../src/index.ts";
import { compiled, started } from "../needs/programs/programs.ts";
import { namesOf, reasonsOf } from "../support/hardware.ts";
import { succeed } from "../support/kmodtrim.ts";
import { smallRoot } from "../support/tree.ts";
import { MODULES } from "./modules.ts";

const DEVICE = "pci:v00001234d00000001sv0";
const rootWith = (files = {}) => smallRoot(MODULES, { files, builtin: { "kernel/fs/inner.ko": {} } });
const etc = (text) => ({ "etc/modprobe.d/x.conf": text });
const plain = await rootWith();

test.for([
  ["its name", "a", true],
  ["its folder", "net/", true],
  ["a glob", "dev-*", true],
  ["the folder of built-in code", "fs/", true],
  ["another name", "b", false],
  ["another folder", "sound/", false],
])("a need that waits for a module by %s arises only with it", async ([, when, arises]) => {
  const entry = { programs: ["/opt/app"], cases: [{ when: [when], keep: ["other"] }] };
  const root = await rootWith({
    ...started("/opt/app"),
    "opt/app": compiled([]),
    "etc/kmodtrim/programs.d/app.json": JSON.stringify(entry),
  });
  const result = await plan(root, { keep: ["a", "inner", "dev_one", "dev_two"] });
  expect(reasonsOf(result, "other")?.map(({ kind }) => kind)).toEqual(arises ? ["program"] : undefined);
});

test.for([
  ["an alias drops all that answer it", { keep: ["a", "net/"], drop: [DEVICE] }, ["a"]],
  ["a name wins over an alias that is kept", { keep: [DEVICE], drop: ["dev_one"] }, ["dev_two"]],
  ["a folder wins over an alias that is kept", { keep: ["a", DEVICE], drop: ["net/"] }, ["a"]],
])("--drop of %s", async ([, options, kept]) => expect(namesOf(await plan(plain, options))).toEqual(kept));

test("dropping what a module brings with it is told once, with the first that asks", async () => {
  const { warnings } = await plan(await rootWith(etc("softdep a pre: other\nsoftdep b pre: other\n")), {
    keep: ["a", "b"],
    drop: ["other"],
  });
  expect(warnings).toEqual([expect.stringMatching(/^other goes because of --drop other, although a\b/)]);
});

test("of two drops that match a module, the same one is named in either order", async () => {
  for (const drop of [
    ["c", "c*"],
    ["c*", "c"],
  ])
    expect((await plan(plain, { keep: ["b"], drop })).warnings).toEqual(["--drop c: c stays, held by b"]);
});

test("a plan lists its files by path, and a module's reasons by kind and source", async () => {
  const root = await rootWith({ "etc/modules": "c\n", "etc/modules-load.d/a.conf": "c\n" });
  const result = await plan(root, { keep: ["c", "b", "c*"] });
  expect(reasonsOf(result, "c").map(({ kind, from }) => `${kind} ${from}`)).toEqual([
    "keep --keep c",
    "keep --keep c*",
    "modules-load /etc/modules-load.d/a.conf:1",
    "modules-load /etc/modules:1",
    "dependency b",
  ]);
  const removed = result.kernels[0].remove.map(({ path }) => path);
  expect(removed).toEqual(
    Object.keys(MODULES)
      .filter((path) => !/\/[bc]\.ko/.test(path))
      .sort(),
  );
});

test("a module is no reason for itself", async () => {
  const result = await plan(await rootWith(etc("softdep a pre: a\n")), { keep: ["a"] });
  expect(reasonsOf(result, "a")).toMatchObject([{ kind: "keep" }]);
});

test("install lines that call each other keep what they load, and name no unknown module", async () => {
  const root = await rootWith(etc("install one modprobe two\ninstall two modprobe one; modprobe a\n"));
  const result = await plan(root, { keep: ["one"] });
  expect([namesOf(result), result.warnings]).toEqual([["a"], []]);
});

test("why follows the chain from the evidence, and names each line on the way", async () => {
  const root = await rootWith(etc("softdep dev_one pre: other\ninstall other modprobe b\n"));
  expect((await succeed(["why", root, "c", "--keep", "usb:v02"])).split("\n").slice(1, -1)).toEqual([
    "  dev_one: --keep usb:v02",
    "    other: a soft dependency of dev_one, by /etc/modprobe.d/x.conf:1",
    "      b: install: /etc/modprobe.d/x.conf:2, because of other",
    "        c: a dependency of b",
  ]);
});
