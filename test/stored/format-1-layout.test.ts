// The first release with --cmdline and --repart wrote format-1-layout/selection.json. Never edit it.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { prune } from "../../src/index.ts";
import { namesOf } from "../support/hardware.ts";
import { put } from "../support/tree.ts";
import { textIn } from "./released.ts";
import { storedRoot } from "./root.ts";

const SELECTION = "var/lib/kmodtrim/selection.json";

test("selection.json: cmdline and repart have their effect, and a prune writes them back", async () => {
  const released = readFileSync(join(import.meta.dirname, "format-1-layout/selection.json"), "utf8");
  const root = await storedRoot();
  put(root, { [SELECTION]: released });
  expect(namesOf(await prune(root))).toEqual(["configured", "kept", "listed", "named"]);
  expect(textIn(root, SELECTION)).toBe(released);
});
