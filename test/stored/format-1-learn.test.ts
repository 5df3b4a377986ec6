// The release that brought --learn wrote format-1-learn/selection.json. Never edit it.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { prune } from "../../src/index.ts";
import { learnedIn } from "../learn/learning.ts";
import { put } from "../support/tree.ts";
import { textIn } from "./released.ts";
import { storedRoot } from "./root.ts";

const SELECTION = "var/lib/kmodtrim/selection.json";
const released = readFileSync(join(import.meta.dirname, "format-1-learn/selection.json"), "utf8");
const PROGRAMS = ["settled", "ran", "failed", "idle"].map((name) => `opt/${name}`);

test("selection.json: what was learned has its effect, and a prune writes it back", async () => {
  const root = await storedRoot();
  put(root, {
    ...Object.fromEntries(PROGRAMS.map((path) => [path, "#!/usr/bin/perl\n"])),
    "etc/rc.local": `#!/bin/sh\n${PROGRAMS.map((path) => `/${path}\n`).join("")}`,
    [SELECTION]: released,
  });
  const result = await prune(root);
  expect(learnedIn({ kernels: result.kernels.slice(-1) })).toEqual({ loaded: "", named: "/opt/settled,the workload" });
  expect(result.unknownPrograms.map(({ path, learned }) => `${path} ${learned}`)).toEqual([
    "/opt/failed failed",
    "/opt/idle never-started",
    "/opt/ran ran",
  ]);
  expect(textIn(root, SELECTION)).toBe(released);
});
