import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { checkImage } from "../../../src/operations/check.ts";
import { planImage } from "../../../src/operations/plan.ts";
import { pruneImage } from "../../../src/operations/prune.ts";
import { restoreModules } from "../../../src/operations/restore.ts";
import { elfModule } from "../../support/elf.ts";
import { namesOf, reasonsOf, words } from "../../support/hardware.ts";
import { copyOf, must } from "../../support/system.ts";
import { put, smallRoot, VERSION } from "../../support/tree.ts";

const FOLDER = `lib/modules/${VERSION}`;
const parent = (imports, strings, section = ".rodata.str1.1", exports = []) =>
  elfModule({
    info: [`vermagic=${VERSION} SMP mod_unload `],
    imports,
    sections: { [section]: Buffer.from(strings) },
    exports,
  });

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

const ASKED = {
  "kernel/a.ko": {},
  "kernel/tuner1.ko": {},
  "kernel/core.ko": {},
  "kernel/rc-map.ko": {},
  "kernel/demod.ko": { alias: "i2c:demod2" },
  "kernel/flash.ko": { alias: "spi:chip" },
  "kernel/link.ko": { alias: "rtnl-link-acme" },
  "kernel/mode-stranger.ko": {},
  "kernel/nls_cp1.ko": {},
  "kernel/ts_kmp.ko": {},
  "kernel/ecb.ko": { alias: "crypto-ecb" },
  "kernel/aes.ko": { alias: "crypto-aes" },
  "kernel/fast.ko": { alias: "crypto-cbc(aes)" },
};

/** A kernel whose module `name` has these imports and strings, and three plug-ins. */
async function rootWith(name, imports, strings) {
  const root = await smallRoot(ASKED);
  const module = (info, more) => elfModule({ info: [...info, `vermagic=${VERSION} SMP mod_unload `], ...more });
  const plugIn = (...info) => module([`depends=${name}`, ...info], { imports: ["hook"] });
  put(root, {
    [`${FOLDER}/kernel/${name}.ko`]: parent(imports, `${strings.join("\0")}\0`, undefined, ["hook"]),
    [`${FOLDER}/kernel/front.ko`]: module([], { exports: ["front_attach"] }),
    [`${FOLDER}/kernel/mode-one.ko`]: plugIn(),
    [`${FOLDER}/kernel/squeeze.ko`]: plugIn("alias=compress-21"),
    [`${FOLDER}/kernel/mvm.ko`]: plugIn(),
  });
  await must("depmod", ["-b", root, VERSION]);
  return root;
}

test.each([
  ["__request_module", "tuner1 symbol:front_attach symbol:none rtnl-link-acme", "front link tuner1"],
  ["__request_module", "core mvm", "mvm"],
  ["__request_module", "mode-%s compress-%d", "mode_one squeeze"],
  ["__request_module", "%s m%s mode-%d %s-%s", ""],
  ["printk", "tuner1 symbol:front_attach demod2 ecb(%s) mode-%s", ""],
  ["rc_register_device", "rc-map", "rc_map"],
  ["dvb_module_probe", "tuner1 demod2", "demod tuner1"],
  ["i2c_new_client_device", "tuner1 demod2 chip", "demod"],
  ["spi_new_device", "demod2 chip", "flash"],
  ["load_nls", "cp1 kmp", "nls_cp1"],
  ["textsearch_prepare", "cp1 kmp", "ts_kmp"],
  ["crypto_grab_skcipher", "ecb(%s) tuner1", "ecb"],
  ["crypto_alloc_aead", "cts(cbc(aes))", "aes fast"],
  ["crypto_has_alg", "%s%secb(%s,%s)%s", "ecb"],
])("a module that imports %s and holds %s", async (imported, strings, expected) => {
  const result = await planImage(await rootWith("asker", [imported], words(strings)), { keep: ["asker"] });
  expect([namesOf(result).join(" "), result.warnings]).toEqual([
    `asker ${expected}`.trim().split(" ").sort().join(" "),
    [],
  ]);
});

test("a framework's strings don't count, since a program chooses for it", async () => {
  const root = await rootWith("nf_tables", ["__request_module"], ["mode-%s"]);
  expect(namesOf(await planImage(root, { keep: ["nf_tables"] }))).toEqual(["nf_tables"]);
});

test("a request names its string, outlasts a second prune, and is known to restore and check", async () => {
  const strings = ["symbol:front_attach", "ecb(%s)", "mode-%s", "tuner1"];
  const source = await rootWith("asker", ["__request_module", "crypto_alloc_skcipher"], strings);
  put(source, { [`${FOLDER}/modules.order`]: "kernel/ecb.ko\nkernel/front.ko\nkernel/tuner1.ko\n" });
  const result = await planImage(source, { keep: ["asker"] });
  expect(reasonsOf(result, "ecb")).toEqual([{ kind: "request", from: 'asker: "ecb(%s)"' }]);
  expect(namesOf(await planImage(source, { keep: ["asker"], infer: false }))).toEqual(["asker"]);
  expect(namesOf(await planImage(source, { keep: ["asker"], drop: ["front"] }))).not.toContain("front");

  const root = await copyOf(source);
  await pruneImage(root, { keep: ["a"] });
  const [{ modules }] = await restoreModules(root, ["asker"], { from: source, warn: () => {} });
  expect(modules.map(({ name }) => name).sort()).toEqual(namesOf(result));
  expect((await pruneImage(root, {})).kernels[0].remove).toEqual([]);
  expect((await checkImage(root)).findings).toEqual([]);

  for (const name of ["ecb", "front", "tuner1"]) rmSync(join(root, FOLDER, `kernel/${name}.ko`));
  await must("depmod", ["-b", root, VERSION]);
  expect((await checkImage(root)).findings.map(({ subject }) => subject).sort()).toEqual(["ecb", "front", "tuner1"]);
});

test("a built-in driver keeps what it asks for, and a built-in cipher only once it is needed", async () => {
  const modules = { "kernel/a.ko": {}, "kernel/iwlmvm.ko": {}, "kernel/ghash.ko": { alias: "crypto-ghash" } };
  const builtin = { "kernel/drivers/net/iwlwifi.ko": {}, "kernel/crypto/gcm.ko": { alias: "crypto-gcm" } };
  const root = await smallRoot(modules, { builtin });
  expect(namesOf(await planImage(root, { keep: ["a"] }))).toEqual(["a", "iwlmvm"]);
  expect(namesOf(await planImage(root, { keep: ["crypto-gcm"] }))).toEqual(["ghash", "iwlmvm"]);
});

test.each([
  ["gcm", "ghash-ce"],
  ["dm-crypt", "xts"],
])("check doesn't miss a module for an alias that %s asks for and only other kernels gave %s", async (asker, other) => {
  const root = await smallRoot({ [`kernel/${asker}.ko`]: {}, [`kernel/${other}.ko`]: {} });
  expect((await pruneImage(root, { keep: [asker] })).kernels[0].remove).toHaveLength(1);
  expect((await pruneImage(root, {})).outcome).toBe("unchanged");
  expect((await checkImage(root)).findings).toEqual([]);
});

test.each([
  [["ghash-ce"], []],
  [["ghash-ce", "ghash-generic"], ["ghash_ce"]],
])(
  "with no record of a prune, check misses %j only where the algorithm is still generic code",
  async (lost, subjects) => {
    const root = await rootWith("gcm", ["crypto_grab_ahash"], ["ghash"]);
    put(root, { [`${FOLDER}/modules.order`]: lost.map((name) => `kernel/${name}.ko\n`).join("") });
    expect((await checkImage(root)).findings.map(({ subject }) => subject)).toEqual(subjects);
  },
);

test.each([{ keep: ["CONFIG_USB_PRINTER"] }, { keep: ["a"], drop: ["CONFIG_USB_PRINTER=m"] }])(
  "a Kconfig symbol is called that: %j",
  async (options) => {
    await expect(planImage(whole, options)).rejects.toMatchObject({
      code: "unknown-name",
      message: expect.stringContaining("is a Kconfig symbol"),
      hint: expect.stringContaining("grep -rw CONFIG_USB_PRINTER --include=Makefile"),
    });
  },
);
