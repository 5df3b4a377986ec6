import { describe, expect, test } from "vitest";
import { listModules } from "../../src/operations/inspect.ts";
import { explainModule, planImage } from "../../src/operations/plan.ts";
import { pruneImage } from "../../src/operations/prune.ts";
import { addReferences, removeReferences } from "../../src/operations/references.ts";
import { restoreModules } from "../../src/operations/restore.ts";
import { pruneSummary } from "../../src/report/summary.ts";
import { hostFile, namesOf } from "../support/hardware.ts";
import { copyOf } from "../support/system.ts";
import { smallRoot, VERSION } from "../support/tree.ts";

const warn = () => {};
const whole = await smallRoot({
  "kernel/net/can/can.ko": {},
  "kernel/drivers/net/can/vcan.ko": {},
  "kernel/drivers/net/can/usb/gs-usb.ko": {},
  "kernel/drivers/net/candy.ko": {},
  "kernel/drivers/net/tun.ko": { alias: "devname:net/tun" },
});
const FOLDER = ["gs_usb", "vcan"];

describe("a path with no slash at its end", () => {
  test.each([
    [{ keep: ["drivers/net/can"] }, FOLDER],
    [{ keep: [`/lib/modules/${VERSION}/kernel/drivers/net/can`] }, FOLDER],
    [{ keep: ["net/can"] }, ["can"]],
    [{ keep: ["can/usb/gs_usb", "kernel/drivers/net/tun"] }, ["gs_usb", "tun"]],
    [{ keep: ["devname:net/tun", "moved/since/vcan.ko"] }, ["tun", "vcan"]],
    [{ keep: ["*"], drop: ["drivers/net/can"] }, ["can", "candy", "tun"]],
    [{ keep: ["can"], drop: ["drivers/net/can"] }, ["can"]],
    [{ keep: ["drivers/net/tun"], drop: ["drivers/"] }, ["tun"]],
  ])("%j", async (options, kept) => expect(namesOf(await planImage(whole, options))).toEqual(kept));

  test("never falls back to its last word", () =>
    expect(planImage(whole, { keep: ["drivers/ent/can"] })).rejects.toFailWith(
      /matches no module.*drivers\/net\/can\//,
    ));

  test("is the same folder to why, inspect, add, remove, restore and the stored selection", async () => {
    const root = await copyOf(whole);
    const path = "drivers/net/can";
    const lines = await explainModule(root, path, { keep: ["tun"] }, warn);
    expect(lines.map((line) => line.split(" ")[0])).toEqual(FOLDER);
    const { kernels } = await listModules(root, { modules: [path] }, warn);
    expect(kernels[0].modules.map(({ name }) => name).sort()).toEqual(FOLDER);
    expect(await addReferences([path], { root, warn })).toEqual(FOLDER);
    expect(await removeReferences([path], { root, warn })).toEqual(FOLDER);

    await pruneImage(root, { keep: ["can", path] });
    expect(namesOf(await pruneImage(root, { drop: [`kernel/${path}/`] }))).toEqual(["can"]);
    const [{ modules }] = await restoreModules(root, [path], { from: whole, warn });
    expect(modules.map(({ name }) => name)).toEqual(FOLDER);
  });
});

test("an endless glob is refused", () =>
  expect(planImage(whole, { keep: [`k*/[${"~".repeat(40_000)}`] })).rejects.toFailWith("longer than 4096 bytes"));

test("asking for less says what the stored selection keeps, and names --reset", async () => {
  const root = await copyOf(whole);
  const lsmod = [hostFile("lsmod.txt", "candy\n")];
  const lastLine = async (options) => pruneSummary(await pruneImage(root, options)).at(-1);
  await pruneImage(root, { keep: ["tun", "vcan"], lsmod });
  expect(await lastLine({ keep: ["tun"] })).toBe(
    "The stored selection keeps the rest (--keep vcan, --lsmod lsmod.txt); add --reset to keep only what you give now.",
  );
  expect(await lastLine({ keep: ["vcan", "tun"], lsmod })).toBe("Nothing to change.");
  expect(await lastLine({})).toBe("Nothing to change.");
  expect(namesOf(await pruneImage(root, { keep: ["tun"], reset: true }))).toEqual(["tun"]);
});
