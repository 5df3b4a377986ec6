import { join } from "node:path";
import { expect, test } from "vitest";
import { kmodtrim, succeed } from "../support/kmodtrim.ts";
import { must } from "../support/system.ts";
import { addKernel, smallRoot, VERSION } from "../support/tree.ts";

test("covers every kernel or one, needs no index, and names what is wrong with a request", async () => {
  const root = await smallRoot({ "kernel/alpha.ko.xz": { version: "1" }, "kernel/gone.ko": {} }, { index: false });
  await addKernel(root, { "kernel/alpha.ko.gz": { version: "2\x1b[2J" } }, { version: "6.12.0", index: false });
  await must("rm", [join(root, "lib/modules", VERSION, "kernel/gone.ko")]);
  expect(await succeed(["inspect", root, "-F", "version"])).toBe("1\n2\\x1b[2J\n");
  expect(JSON.parse(await succeed(["inspect", root, "al*", "-F", "version", "--kernel", VERSION, "--json"]))).toEqual({
    schema: 1,
    field: "version",
    kernels: [{ version: VERSION, modules: [{ name: "alpha", path: "kernel/alpha.ko.xz", values: ["1"] }] }],
  });
  expect(await kmodtrim(["inspect", root, "alpah"])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("did you mean alpha?"),
  });
  expect(await kmodtrim(["inspect", root, "gone"])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("removed gone from kernel"),
  });
});
