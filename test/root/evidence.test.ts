import { expect, test } from "vitest";
import { addKernel } from "../support/tree.ts";
import { kernelWith, LOADED, lsmodOf, machine, planned, saved } from "./machine.ts";

const whole = lsmodOf(LOADED);
const withoutRow = (name) => whole.replace(new RegExp(`^${name} .*\n`, "m"), "");
const procModules = LOADED.map((name) => `${name} 16384 0 - Live 0x0000000000000000\n`).join("");
const plan = async (text, image = {}) => planned(await machine(image), { lsmod: [saved(text)] });
const builtInExt4 = [...LOADED.filter((name) => !/ext4|jbd2/.test(name)), "dummy", "veth"];

test.for([
  ["a user's row is gone", withoutRow("snd"), /only a part of the list.*no row for snd/],
  ["a dependency's row is gone", withoutRow("jbd2"), /lacks jbd2, which its own modules depend on/],
  ["it went through grep", withoutRow("soundcore").replace(/^Module.*\n/, ""), /only a part.*lacks soundcore/],
  ["it ends within a size", `${whole}dummy     163`, /half a row/],
  ["it ends within a name", `${whole}dumm`, /half a row/],
  ["it ends within a row's users", `${whole}usbcore 16384 1 ftd`, /half a row/],
  ["it ends after a name", `${whole}dummy   `, /half a row/],
  ["/proc/modules ends early", `${procModules}dummy 16384 0 -`, /half a row/],
  [
    "its kernel has the filesystem built in",
    lsmodOf(builtInExt4),
    /differently built kernel.*a filesystem for its root/,
  ],
  ["it is from a board", lsmodOf([...LOADED, "vc4", "snd_bcm2835"]), /another architecture.*Arm.*for x86/],
])("where %s, the cause is named and the disk that it shows isn't trusted", async ([, text, cause]) => {
  const { kept, codes, warnings } = await plan(text);
  expect(codes.filter((code) => code !== "unknown-module")).toEqual(["partial-evidence", "root-fallback"]);
  expect(warnings[0]).toMatch(cause);
  expect(kept).toContain("ahci");
  expect((await plan(text, { init: false })).codes.filter((code) => code !== "unknown-module")).toEqual([
    "partial-evidence",
  ]);
});

test.for([
  ["as it is", whole],
  ["with no last line end", whole.trimEnd()],
  ["with no header", whole.replace(/^Module.*\n/, "")],
  ["as /proc/modules", procModules],
  ["as busybox prints it", whole.replace("Used by", "Used by    Not tainted")],
  ["as bare names", LOADED.join("\n")],
  ["with a name added", `${whole}dummy`],
  ["from a release in which a module had one dependency less", withoutRow("soundcore")],
])("a true lsmod %s gets no warning", async ([, text]) => {
  expect(await plan(text)).toMatchObject({ codes: [], kept: expect.not.arrayContaining(["ahci"]) });
});

test("a vendor's module is only unknown", async () => {
  expect((await plan(lsmodOf([...LOADED, "vendor_intel"]))).codes).toEqual(["unknown-module"]);
});

test("an lsmod that fits one of the kernels is sound, and the other keeps what that has built in", async () => {
  const root = await machine();
  const { modules, builtin } = kernelWith(["ext4", "jbd2"]);
  await addKernel(root, modules, { version: "6.1.0-cloud", builtin });
  const lsmod = [saved(lsmodOf(builtInExt4))];
  expect((await planned(root, { lsmod })).codes).toEqual([]);
  expect((await planned(root, { lsmod, kernel: "6.1.0-test" })).codes).toEqual([]);
});

test("a list that is mostly unknown is refused with the cause", async () => {
  await expect(plan("vc4\nsnd_bcm2835\nraspberrypi_hwmon\next4\n")).rejects.toThrow(/3 of its 4.*another architecture/);
});

test("a profile says its architecture", async () => {
  const profile = [saved("kmodtrim-profile 1\nkernel 6.1.0 aarch64\nmodule ahci\nend\n")];
  const { codes, text } = await planned(await machine(), { profile });
  expect(codes).toEqual(["partial-evidence", "root-fallback"]);
  expect(text).toContain("aarch64");
});

test.for([
  ["dummy\n", ["dummy"]],
  ["dummy, veth.ko # ours\n", ["dummy", "veth"]],
  ["board7\nlsmod\n", []],
  ["the dummy board\n", []],
])("above the header, %j adds %j", async ([above, added]) => {
  const { kept, codes } = await plan(above + whole);
  expect({ added: kept.filter((name) => !LOADED.includes(name)), codes }).toEqual({ added, codes: [] });
});
