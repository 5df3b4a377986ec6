import { existsSync, renameSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { directoryImage } from "../../src/image/formats/directory/storage.ts";
import { prune } from "../../src/index.ts";
import { loadCatalog } from "../../src/modules/catalog.ts";
import { chooseKernels } from "../../src/modules/kernels.ts";
import { resolveKernels } from "../../src/plan/kernel.ts";
import { namesOf, reasonsOf } from "../support/hardware.ts";
import { addKernel, put, smallRoot, VERSION } from "../support/tree.ts";

const MODULES = { "kernel/a.ko": {}, "kernel/net/target.ko": { depends: ["base"] }, "kernel/base.ko": {} };
const TARGET = `lib/modules/${VERSION}/kernel/net/target.ko`;
const LATER = "6.12.0";
const LINK = `lib/modules/${LATER}/weak-updates/target.ko`;

/** A later kernel that has `target` only as a link to the first kernel's file. */
async function linkedKernels() {
  const root = await smallRoot(MODULES);
  put(root, { [LINK]: { link: `/${TARGET}` } });
  await addKernel(root, { "kernel/a.ko": {}, "kernel/base.ko": {} }, { version: LATER, index: false });
  return root;
}

test.for(["target", "net/", "t*"])("--drop %s spares a file that a kernel left whole links to", async (drop) => {
  const root = await linkedKernels();
  const result = await prune(root, { keep: ["a"], drop: [drop], kernel: VERSION });
  expect(namesOf(result)).toEqual(["a", "base", "target"]);
  expect(reasonsOf(result, "target")).toEqual([{ kind: "link", from: `/usr/${LINK}` }]);
  expect(result.warnings).toEqual([`--drop ${drop}: target stays, held by /usr/${LINK}`]);
  expect(existsSync(join(root, TARGET))).toBe(true);
});

test("--drop spares a file that another kernel's kept module links to", async () => {
  const root = await linkedKernels();
  put(root, { [`lib/modules/${LATER}/modules.active`]: "target:S\n" });
  const result = await prune(root, { keep: ["a"], drop: ["net/"] });
  expect([namesOf(result, 0), namesOf(result, 1)]).toEqual(Array(2).fill(["a", "base", "target"]));
});

test("a link that goes keeps nothing", async () => {
  const result = await prune(await linkedKernels(), { keep: ["a"] });
  expect([namesOf(result, 0), namesOf(result, 1)]).toEqual([["a"], ["a"]]);
});

test.for([[[]], [["target"]]])("a module of an external folder stays under the drops %j", async ([drop]) => {
  const root = await smallRoot(MODULES, { index: false });
  put(root, { "opt/acme/README": "", "etc/depmod.d/acme.conf": "external * /opt/acme\nsearch external built-in\n" });
  renameSync(join(root, TARGET), join(root, "opt/acme/target.ko"));
  const result = await prune(root, { keep: ["a"], drop });
  expect(namesOf(result)).toEqual(["a", "base", "target"]);
  expect(reasonsOf(result, "target")).toEqual([{ kind: "external", from: "/etc/depmod.d/acme.conf" }]);
  expect(existsSync(join(root, "opt/acme/target.ko"))).toBe(true);
});

test("a kept module that links to another of its own kernel keeps that file", async () => {
  const root = await smallRoot(MODULES, { index: false });
  put(root, { [`lib/modules/${VERSION}/extra/alias.ko`]: { link: "../kernel/net/target.ko" } });
  expect(namesOf(await prune(root, { keep: ["a", "alias"] }))).toEqual(["a", "alias", "base", "target"]);
  expect(existsSync(join(root, TARGET))).toBe(true);
});

test("a folder that two kernels share keeps what either needs", async () => {
  const root = await smallRoot(MODULES);
  put(root, { [`lib/modules/${LATER}/kernel`]: { link: `../${VERSION}/kernel` } });
  expect(namesOf(await prune(root, { keep: ["a"], kernel: VERSION }))).toEqual(["a", "base", "target"]);
});

test("a linked file that no need can keep is refused, and not asked for without end", async () => {
  const image = directoryImage(await linkedKernels());
  const [[first], later] = [chooseKernels(image, VERSION), chooseKernels(image, LATER)];
  const catalog = await loadCatalog(image, first, () => {});
  catalog.shadowed.push(catalog.modules.get("target"));
  catalog.modules.delete("target");
  await expect(resolveKernels(image, new Map([[catalog, []]]), { drop: [], infer: false }, later)).rejects.toThrow(
    `/usr/${LINK} needs target, which the index of kernel ${VERSION} lacks`,
  );
});
