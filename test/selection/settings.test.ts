import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { plan, prune } from "../../src/index.ts";
import { flagName } from "../../src/selection/setting.ts";
import { EMLOG_SETTINGS, PRUNE_SETTINGS, SELECTION_SETTINGS } from "../../src/selection/settings.ts";
import { succeed } from "../support/kmodtrim.ts";
import { checkout, scratch } from "../support/system.ts";
import { put, smallRoot } from "../support/tree.ts";

const MODULES = { "kernel/a.ko": {}, "kernel/b-c.ko": {}, "kernel/d.ko": {} };
const storedOf = (root) => JSON.parse(readFileSync(join(root, "var/lib/kmodtrim/selection.json"), "utf8"));
const flags = Object.keys({ ...PRUNE_SETTINGS, ...EMLOG_SETTINGS }).map(flagName);

test("every setting has its flag in the help, and in the manual", async () => {
  const manual = ["commands", "emlog"].map((page) => readFileSync(join(checkout, `docs/${page}.md`), "utf8")).join("");
  const lacking = (text) => flags.filter((flag) => !new RegExp(`--${flag}(?![\\w-])`).test(text));
  expect(lacking(await succeed(["prune", "--help"]))).toEqual([]);
  expect(lacking(manual)).toEqual([]);
});

test.for([
  ["prune", "--output"],
  ["plan", "--verbose"],
])("the help of %s starts with five flags, and has every other once under a task", async ([command, fifth]) => {
  const lists = (await succeed([command, "--help"]))
    .split("\n\n")
    .map((part) => part.match(/(?<=^ {2}(?:-\w,| {3})? ?)--[a-z-]+/gm))
    .filter(Boolean);
  expect(lists[0]).toEqual(["--lsmod", "--dtb", "--preset", "--keep", fifth]);
  expect(lists.at(-1)).toEqual(["--help", "--debug", "--version"]);
  expect(lists.flat()).toEqual([...new Set(lists.flat())]);
});

test("every key of the selection is one of the config file, and a wrong value names it", async () => {
  const [root, folder] = [await smallRoot(MODULES), scratch()];
  // `live` is in test/cli/running-machine.test.ts.
  for (const name of Object.keys(SELECTION_SETTINGS).filter((each) => each !== "config" && each !== "live")) {
    put(folder, { "c.json": JSON.stringify({ [flagName(name)]: name === "learnTimeout" ? "soon" : 7 }) });
    await expect(plan(root, { config: join(folder, "c.json") })).rejects.toFailWith(`"${name}" must be`);
  }
});

test.for([
  [[{ keep: "a" }, { keep: "d" }], { keep: ["a", "d"], drop: [] }],
  [[{ keep: "a,b-c" }, { drop: "b_c.ko" }], { keep: ["a"], drop: ["b_c.ko"] }],
  [[{ keep: "a", drop: "d" }, { keep: "d" }], { keep: ["a", "d"], drop: [] }],
  [[{ keep: "a,d", drop: "d" }], { keep: ["a"], drop: ["d"] }],
  [[{ keep: "a", infer: false, firmware: true }, {}], { infer: false, firmware: "safe" }],
  [[{ keep: "a", infer: false, firmware: "strict" }, { infer: true }], { infer: true, firmware: "strict" }],
  [[{ keep: "a", dropFirmware: "x" }, { keepFirmware: "x" }], { keepFirmware: ["x"], dropFirmware: [] }],
  [[{ keep: "a", firmware: "strict" }, { firmware: false }], { keep: ["a"], firmware: undefined }],
  [
    [
      { keep: "a", drop: "d", preset: "usb-input", dropFirmware: "x" },
      { drop: false, preset: false, dropFirmware: false },
    ],
    { keep: ["a"], drop: [], presets: [], dropFirmware: [] },
  ],
  [[{ keep: "a", preset: "usb-input,usb-serial" }], { presets: ["usb-input", "usb-serial"] }],
])("the prunes %j store %j", async ([runs, expected]) => {
  const root = await smallRoot(MODULES, { files: { "lib/firmware/x": "" } });
  const whole = await smallRoot(MODULES, { files: { "lib/firmware/x": "" } });
  await prune(root, runs[0]);
  // The modules are back, so that a later run can name them.
  put(whole, { "var/lib/kmodtrim/selection.json": JSON.stringify(storedOf(root)) });
  await prune(whole, runs[1] ?? {});
  expect({ firmware: undefined, ...storedOf(whole) }).toMatchObject(expected);
});

test("a config file and --no-NAME turn stored settings off, and a flag after that starts anew", async () => {
  const [root, folder] = [await smallRoot(MODULES), scratch()];
  put(folder, { "off.toml": "firmware = false\npreset = 'usb-serial'\n", loaded: "d\n" });
  await prune(root, { keep: ["a"], lsmod: [join(folder, "loaded")], preset: ["usb-input"], firmware: "strict" });
  await succeed([
    "prune",
    root,
    "--config",
    join(folder, "off.toml"),
    "--no-preset",
    "--no-lsmod",
    "--no-keep",
    "--keep",
    "d",
  ]);
  expect(storedOf(root)).toMatchObject({ keep: ["d"], presets: [], observations: [] });
  expect(storedOf(root)).not.toHaveProperty("firmware");
});
