// The files in format-1-packages/ came with the records of apk and opkg. Never edit them.
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { plan } from "../../src/index.ts";
import { distribution } from "../support/apk-opkg.ts";
import { put } from "../support/tree.ts";

test("removed-modules tells what a kernel has lost, and whose it was", async () => {
  const { root } = await distribution("OpenWrt with opkg");
  put(root, {
    "var/lib/kmodtrim/removed-modules": readFileSync(new URL("format-1-packages/removed-modules", import.meta.url)),
  });
  await expect(plan(root, { keep: ["snd_timer"] })).rejects.toMatchObject({
    code: "pruned-module",
    hint: expect.stringContaining("opkg download kmod-sound"),
  });
  await expect(plan(root, { keep: ["snd"] })).rejects.toMatchObject({ code: "unknown-name" });
});
