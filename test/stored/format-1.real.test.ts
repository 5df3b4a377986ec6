import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { fakeKo } from "../emlog/roots.ts";
import { activeLines, KERNEL_PACKAGE } from "../support/dpkg.ts";
import { kmodtrim, planJson, succeed } from "../support/kmodtrim.ts";
import { put, VERSION } from "../support/tree.ts";
import { pathOf, released, rootWith, textIn } from "./released.ts";
import { SPARED, storedRoot } from "./root.ts";

// Installing emlog compiles its tools, which takes gcc.
test("emlog.conf: every log stays as it was declared", async () => {
  const root = await rootWith({ "etc/emlog.conf": "emlog.conf" });
  await succeed(["emlog", root, "--kernel", VERSION, "--ko", fakeKo(), "--log", "/dev/new:4"]);
  expect(textIn(root, "etc/emlog.conf")).toBe(`${released("emlog.conf")}/dev/new:4:0660:0\n`);
});

