// The first release with --mode wrote the files in format-1-modes/. Never edit them.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { prune } from "../../src/index.ts";
import { succeed } from "../support/kmodtrim.ts";
import { put, VERSION } from "../support/tree.ts";
import { SPARED, storedRoot } from "./root.ts";

const released = (name) => readFileSync(join(import.meta.dirname, "format-1-modes", name));

test("a stored block is understood, a prune keeps to it, and the user's watch outlasts it", async () => {
  const root = await storedRoot();
  put(root, {
    "usr/bin/kmod": "",
    "usr/lib/kmodtrim/kept": released("kept"),
    "usr/lib/kmodtrim/kept-aliases.gz": released("kept-aliases.gz"),
    "usr/sbin/kmodtrim-watch": "",
    "var/lib/kmodtrim/selection.json": released("selection.json"),
  });
  const isBlocked = async (name, kernel) => (await succeed(["why", root, name, "--kernel", kernel])).includes("blocked now");
  expect([await isBlocked("unused", VERSION), await isBlocked("named", VERSION), await isBlocked("unused", SPARED)]).toEqual([true, false, false]);
  expect(await prune(root)).toMatchObject({ mode: "block" });
  await prune(root, { mode: "delete" });
  expect(await succeed(["hook", "status", "--root", root])).toMatch(/^watch: +on/m);
});
