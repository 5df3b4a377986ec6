import { rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { plan, prune } from "../../src/index.ts";
import { namesOf } from "../support/hardware.ts";
import { addKernel, put, smallRoot, VERSION } from "../support/tree.ts";
import { MODULES } from "./modules.ts";

describe("several kernels", () => {
  const twoKernels = async () => {
    const root = await smallRoot(MODULES);
    await addKernel(
      root,
      { "kernel/b.ko.xz": { depends: ["new"] }, "kernel/new.ko.xz": {}, "kernel/c.ko.xz": {} },
      { version: "6.12.0" },
    );
    return root;
  };

  test("are each resolved by themselves, and a name need only be in one", async () => {
    const result = await plan(await twoKernels(), { keep: ["b", "a"] });
    expect([namesOf(result, 0), namesOf(result, 1)]).toEqual([
      ["a", "b", "c"],
      ["b", "new"],
    ]);
    expect(result.warnings).toEqual(["--keep a: kernel 6.12.0 has no module a"]);
  });

  test("stay whole when --kernel names another, also through a bare prune", async () => {
    const root = await twoKernels();
    expect((await prune(root, { keep: ["b"], kernel: VERSION })).kernels.map(({ version }) => version)).toEqual([
      VERSION,
    ]);
    expect((await prune(root)).outcome).toBe("unchanged");
    expect((await prune(root, { kernel: "6.12.0" })).kernels[0].remove.map(({ name }) => name)).toEqual(["c"]);
    expect((await prune(root)).kernels).toHaveLength(2);
  });

  test("keep a file that another's kept module links to", async () => {
    const root = await twoKernels();
    put(root, { "lib/modules/6.12.0/weak-updates/other.ko": { link: `/lib/modules/${VERSION}/kernel/other.ko` } });
    put(root, { "lib/modules/6.12.0/modules.active": "other:S\n", [`lib/modules/${VERSION}/modules.active`]: "a:S\n" });
    const result = await prune(root);
    expect([namesOf(result, 0), namesOf(result, 1)]).toEqual([["a", "other"], ["other"]]);
  });

  test.each([
    ["a", ["a", "disk", "folded"]],
    ["a folded", ["a", "folded"]],
  ])("keep what another has built in only if the lsmod %j may be from that one", async (lsmod, expected) => {
    const root = await smallRoot(
      { "kernel/a.ko": {}, "kernel/disk.ko": {}, "kernel/folded.ko": {} },
      { files: { lsmod } },
    );
    await addKernel(
      root,
      { "kernel/a.ko": {} },
      { version: "6.12.0", builtin: { "kernel/disk.ko": {}, "kernel/folded.ko": {} } },
    );
    expect(namesOf(await plan(root, { lsmod: [join(root, "lsmod")] }))).toEqual(expected);
  });

  test("pass evidence on: what was built in is kept, and what was renamed is followed", async () => {
    const root = await smallRoot(
      { "kernel/old-name.ko": { alias: "usb:v1234*" }, "kernel/folded.ko": {} },
      { builtin: { "kernel/disk.ko": {} } },
    );
    await prune(root, { keep: ["old_name", "folded"] });
    rmSync(join(root, "lib/modules", VERSION), { recursive: true });
    const modules = { "kernel/new-name.ko": { alias: "usb:v1234*" }, "kernel/disk.ko": {}, "kernel/other.ko": {} };
    await addKernel(root, modules, { version: "6.12.0", builtin: { "kernel/folded.ko": {} } });
    const result = await prune(root);
    expect(result.kernels[0].keep.map(({ name, reasons }) => [name, reasons])).toEqual([
      ["disk", [{ kind: "formerly-built-in", from: VERSION }]],
      ["new_name", [{ kind: "keep", from: "--keep old_name (as old_name)" }]],
    ]);
    expect(result.warnings).toEqual([]);
    expect((await prune(root)).outcome).toBe("unchanged");
  });
});
