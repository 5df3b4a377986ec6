// Release 2fdf23a wrote format-1-fleet/selection.json. Never edit it.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { plan, prune } from "../../src/index.ts";
import { machine } from "../root/machine.ts";
import { textIn } from "./released.ts";

const SELECTION = "var/lib/kmodtrim/selection.json";
const released = () => readFileSync(join(import.meta.dirname, "format-1-fleet/selection.json"), "utf8");

test("selection.json: isBare and isOutdated excuse a list with no disk, and a prune writes them back", async () => {
  for (const key of ["isBare", "isOutdated"]) {
    const root = await machine({ files: { [SELECTION]: released().replace(`"${key}": true`, `"${key}": false`) } });
    expect((await plan(root)).warningCodes, key).toEqual(["root-fallback"]);
  }
  const root = await machine({ files: { [SELECTION]: released() } });
  const { warnings, kernels } = await prune(root);
  expect([warnings, kernels[0].machines.map(({ name }) => name)]).toEqual([[], ["a/lsmod.txt", "b/lsmod.txt"]]);
  expect(JSON.parse(textIn(root, SELECTION)).observations).toEqual(JSON.parse(released()).observations);
});
