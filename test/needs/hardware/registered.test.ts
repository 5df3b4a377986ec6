import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { checkImage } from "../../../src/operations/check.ts";
import { planImage } from "../../../src/operations/plan.ts";
import { pruneImage } from "../../../src/operations/prune.ts";
import { restoreModules } from "../../../src/operations/restore.ts";
import { elfModule } from "../../support/elf.ts";
import { namesOf, reasonsOf } from "../../support/hardware.ts";
import { copyOf, must } from "../../support/system.ts";
import { put, smallRoot, VERSION } from "../../support/tree.ts";

const FOLDER = `lib/modules/${VERSION}`;
const parent = (imports, strings, section = ".rodata.str1.1") =>
  elfModule({ info: [`vermagic=${VERSION} SMP mod_unload `], imports, sections: { [section]: Buffer.from(strings) } });

const whole = await smallRoot({
  "kernel/a.ko": {},
  "kernel/power.ko": { alias: "platform:acme-power" },
  "kernel/keys.ko": { alias: "platform:acme_keys" },
  "kernel/rdma.ko": { alias: "auxiliary:nic.rdma" },
});
put(whole, {
  [`${FOLDER}/kernel/pmic.ko`]: parent(["devm_mfd_add_devices"], "no acme-keys\0acme-power\0bridge\0"),
  [`${FOLDER}/kernel/bridge.ko`]: elfModule({
    info: ["alias=platform:bridge", `vermagic=${VERSION} SMP mod_unload `],
    imports: ["platform_device_register_full"],
    sections: { ".data": Buffer.from("\x01acme-keys\0") },
  }),
  [`${FOLDER}/kernel/nic.ko`]: parent(["__auxiliary_device_add"], "acme-power\0"),
  [`${FOLDER}/kernel/talker.ko`]: parent(["__platform_driver_register"], "acme-power\0"),
  [`${FOLDER}/kernel/quiet.ko`]: parent(["platform_device_add"], "acme-power\0", ".debug_str"),
});
put(whole, { [`${FOLDER}/modules.order`]: "kernel/power.ko\nkernel/rdma.ko\n" });
await must("depmod", ["-b", whole, VERSION]);

test.each([
  [{ keep: ["pmic"] }, ["bridge", "keys", "pmic", "power"]],
  [{ keep: ["pmic"], drop: ["bridge"] }, ["pmic", "power"]],
  [{ keep: ["pmic"], infer: false }, ["pmic"]],
  [{ keep: ["nic"] }, ["nic", "rdma"]],
  [{ keep: ["talker", "quiet"] }, ["quiet", "talker"]],
])("the drivers of the devices that a module registers: %j", async (options, kept) => {
  const result = await planImage(whole, options);
  expect([namesOf(result), result.warnings]).toEqual([kept, []]);
});

test("restore and check agree with the plan", async () => {
  const root = await copyOf(whole);
  await pruneImage(root, { keep: ["a"] });
  const [{ modules }] = await restoreModules(root, ["pmic", "nic"], { from: whole, warn: () => {} });
  expect(modules.map(({ name }) => name)).toEqual(["bridge", "keys", "nic", "pmic", "power", "rdma"]);
  expect((await pruneImage(root, {})).kernels[0].remove).toEqual([]);
  expect((await pruneImage(root, {})).outcome).toBe("unchanged");
  expect((await checkImage(root)).findings).toEqual([]);

  for (const name of ["power", "rdma"]) rmSync(join(root, FOLDER, `kernel/${name}.ko`));
  await must("depmod", ["-b", root, VERSION]);
  expect((await checkImage(root)).findings.map(({ subject }) => subject)).toEqual(["power", "rdma"]);
});

test("a parent that is built in keeps the drivers that it has in Debian's kernels", async () => {
  const modules = { "kernel/a.ko": {}, "kernel/dw-hdmi-cec.ko": {}, "kernel/rn5t618-regulator.ko": {} };
  const result = await planImage(await smallRoot(modules, { builtin: { "kernel/dw-hdmi.ko": {} } }), { keep: ["a"] });
  expect(namesOf(result)).toEqual(["a", "dw_hdmi_cec"]);
  expect(reasonsOf(result, "dw_hdmi_cec")).toEqual([{ kind: "device", from: "dw_hdmi, which is built in" }]);
});
