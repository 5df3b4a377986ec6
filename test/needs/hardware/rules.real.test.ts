import { beforeAll, describe, expect, test } from "vitest";
import * as z from "zod/mini";
import { plan, prune } from "../../../src/index.ts";
import { kernelTrees, readShippedTree } from "../../../src/modules/device-trees.ts";
import { EXCEPTIONS } from "../../../src/modules/requests.ts";
import { resolveSelector } from "../../../src/modules/resolve.ts";
import { needsOf, resolveNeed } from "../../../src/needs/core/need.ts";
import { NODE_RULES } from "../../../src/needs/hardware/boards/drivers.ts";
import { lsmodNeeds, readLsmod } from "../../../src/needs/hardware/loaded/lsmod.ts";
import { RUN_TIME_RULES, ruleNeeds } from "../../../src/needs/rules.ts";
import { PRESETS, presetNeeds } from "../../../src/needs/table/sets.ts";
import { resolveKernel } from "../../../src/plan/kernel.ts";
import { fnmatch } from "../../../src/support/fnmatch.ts";
import { descendants, strings } from "../../../src/syntax/devicetree/tree.ts";
import { filesKept, fixtureContext, fixtureRoot, namesOf, reasonsOf, words } from "../../support/hardware.ts";
import { kmodtrim, LSMOD, realRoot, succeed } from "../../support/kmodtrim.ts";
import { smallRoot } from "../../support/tree.ts";

const KERNELS = ["debian12", "kernel13", "kernel12-arm64", "kernel13-arm64", "kernel12-armhf"];
/** Linux has these, and other distributions build them. */
const NOT_IN_DEBIAN = ["cmdlinepart", "gpio_ir_tx", "pwm_ir_tx", "platform:raspberrypi-hwmon"];
const contexts = {};

beforeAll(async () => {
  for (const name of KERNELS) contexts[name] = await fixtureContext(name);
});

const keptWith = (kernel, module) =>
  filesKept(contexts[kernel], [{ what: module, reason: { kind: "keep", from: "" } }, ...ruleNeeds(contexts[kernel])]);

describe("the data in templates/", () => {
  const names = z.optional(z.array(z.string()).check(z.minLength(1)));
  const sentence = z.string().check(z.regex(/^.{20,}$/));
  const flag = z.optional(z.literal(true));
  const set = { keep: names, families: names };
  const isAnswered = (resolve) =>
    Object.values(contexts).some(({ catalog }) => Object.values(resolve(catalog)).flat().length > 0);

  test("has its shape, and a cause in a line for each rule", () => {
    const rule = z.strictObject({ ...set, cause: sentence, when: names, mount: z.optional(z.string()), idle: flag });
    const role = z.optional(z.enum(["mmc", "disk", "usb", "pci", "flash", "ethernet", "sdio", "scaling"]));
    const nodeRule = z.strictObject({ ...set, cause: sentence, compatible: names, role, unless: names });
    const preset = z.looseObject({ ...set, description: sentence, boots: flag, software: flag });
    expect(z.array(rule).safeParse(RUN_TIME_RULES).error).toBeUndefined();
    expect(z.array(nodeRule).safeParse(NODE_RULES).error).toBeUndefined();
    expect(z.array(preset).safeParse(PRESETS).error).toBeUndefined();
  });

  test("keeps nothing that no real kernel has", () => {
    const wants = [...RUN_TIME_RULES, ...NODE_RULES, ...PRESETS].flatMap(needsOf);
    const dead = wants.filter((want) => !isAnswered((catalog) => resolveNeed(catalog, want)));
    expect(dead.map(({ what }) => what).filter((what) => !NOT_IN_DEBIAN.includes(what))).toEqual([]);
  });

  test("waits on no module that no real kernel has", () => {
    const selectors = [...RUN_TIME_RULES.flatMap(({ when }) => when), ...EXCEPTIONS.flatMap(({ modules }) => modules)];
    expect(selectors.filter((each) => !isAnswered((catalog) => resolveSelector(catalog, each).named))).toEqual([]);
  });

  test("has no rule that fits no real device tree, or only a board's name", () => {
    const compatibles = new Set();
    for (const { image, catalog } of [contexts["kernel13-arm64"], contexts["kernel12-armhf"]]) {
      for (const path of kernelTrees(image, catalog).values()) {
        const root = readShippedTree(image, path);
        // The first compatible of the root names the board.
        for (const node of descendants(root))
          for (const each of strings(node, "compatible").slice(node === root ? 1 : 0)) compatibles.add(each);
      }
    }
    const fits = (glob) => [...compatibles].some((each) => fnmatch(glob, each));
    const dead = NODE_RULES.filter(({ compatible }) => compatible && !compatible.some(fits));
    // QEMU makes that tree itself.
    expect(dead.map(({ compatible }) => compatible[0])).toEqual(["linux,dummy-virt"]);
  });
});

describe("what is loaded at run time", () => {
  test.each([
    ["kernel13", "brcmfmac", "brcmfmac_wcc brcmfmac_cyw brcmfmac_bca"],
    ["debian12", "iwlwifi", "iwlmvm iwldvm mac80211 ccm"],
    ["kernel13", "iwlwifi", "iwlmvm iwldvm"],
    ["debian12", "snd_hda_intel", "snd_hda_codec_generic snd_hda_codec_realtek snd_hda_codec_hdmi"],
    ["debian12", "virtio_scsi", "sd_mod"],
    ["debian12", "ahci", "sd_mod"],
    ["debian12", "sdhci_pci", "mmc_block"],
    ["debian12", "usb_storage", "sd_mod uas"],
    ["debian12", "mac80211", "ccm gcm cmac ctr ghash_generic aesni_intel"],
    ["kernel13-arm64", "mac80211", "ccm gcm cmac ghash_ce aes_ce_ccm"],
    ["debian12", "btusb", "cmac ecb ecdh_generic drbg hidp"],
    ["debian12", "xfrm_user", "esp4 esp6 authenc echainiv seqiv gcm ctr sha512_generic drbg"],
    ["debian12", "zram", "lz4 lz4hc zstd"],
    ["debian12", "lan78xx", "microchip realtek micrel"],
    ["kernel13-arm64", "lan78xx", "microchip"],
    ["kernel13-arm64", "dwc3", "xhci_plat_hcd"],
    ["kernel12-armhf", "stm32_rproc", "virtio_rpmsg_bus"],
    ["debian12", "vfat", "nls_cp437 nls_ascii"],
    ["debian12", "md_mod", "raid1 raid456"],
  ])("%s: %s keeps %s", (kernel, module, expected) => {
    expect(keptWith(kernel, module)).toEqual(expect.arrayContaining(words(expected)));
  });

  test.each([
    ["debian12", "dvb_usb_rtl28xxu", "rtl2832 r820t mn88473 rc_astrometa_t2hybrid ir_nec_decoder"],
    ["kernel13", "em28xx", "em28xx_dvb em28xx_v4l tvp5150 tuner xc2028 si2168"],
    ["kernel13-arm64", "adiantum", "nhpoly1305 chacha_generic"],
    ["kernel12-armhf", "dm_crypt", "xts ecb essiv"],
    ["kernel12-armhf", "nfs", "nfsv3 nfsv4"],
  ])("%s: the strings of %s keep %s, and the table has all that they do", async (kernel, module, expected) => {
    const { image, catalog } = contexts[kernel];
    const needs = [{ what: module, reason: { kind: "keep", from: "" } }, ...ruleNeeds(contexts[kernel])];
    const names = (await resolveKernel(image, catalog, needs, [], true)).kept.map(({ name }) => name).sort();
    expect(names).toEqual(expect.arrayContaining(words(expected)));
    expect(names).toEqual(keptWith(kernel, module));
  });

  // The armhf kernel has MTD and a power chip built in, which always run.
  test.each(KERNELS.slice(0, -1))("%s: a module that asks for nothing keeps nothing", (kernel) => {
    expect(keptWith(kernel, "dummy")).toEqual(["dummy"]);
  });

  test("a reason gives the cause, and --no-infer leaves the rules out", async () => {
    const root = await fixtureRoot("kernel13");
    const result = await plan(root, { keep: ["brcmfmac"] });
    expect(reasonsOf(result, "brcmfmac_wcc")).toEqual([{ kind: "request", from: 'brcmfmac: "brcmfmac-%s"' }]);
    expect(reasonsOf(result, "mmc_block")).toEqual([
      { kind: "rule", from: "an MMC host finds its card later, and that binds to mmc_block" },
    ]);
    expect(namesOf(await plan(root, { keep: ["brcmfmac"], infer: false }))).not.toContain("brcmfmac_wcc");
  });

  test("built-in code always runs, unless it waits to be asked for", async () => {
    const modules = { "kernel/a.ko": {}, "kernel/sd_mod.ko": {}, "kernel/ghash.ko": { alias: ["crypto-ghash"] } };
    const builtin = { "kernel/scsi_mod.ko": {}, "kernel/crypto/gcm.ko": { alias: ["crypto-gcm"] } };
    const root = await smallRoot(modules, { builtin });
    expect(namesOf(await plan(root, { keep: ["a"] }))).toEqual(["a", "sd_mod"]);
    expect(namesOf(await plan(root, { keep: ["crypto-gcm"] }))).toEqual(["ghash", "sd_mod"]);
  });

  test("the q35 lsmod gains only the disk driver for its SATA host", () => {
    const context = contexts.debian12;
    const loaded = lsmodNeeds(readLsmod(LSMOD), context);
    const disk = { what: "sd_mod", reason: { kind: "keep", from: "" } };
    expect(filesKept(context, [...loaded, ...ruleNeeds(context)])).toEqual(filesKept(context, [...loaded, disk]));
  });
});

describe("--preset software", () => {
  const SOFTWARE = words(`tun veth bonding wireguard vxlan macvlan dummy vcan loop nbd zram dm_crypt dm_thin_pool raid1
    ppp_async pppoe ppp_mppe vhost_net uinput nf_tables nft_nat ip_set_hash_ip ip_vs sch_cake esp4 sctp xfs btrfs nfsd
    cifs overlay isofs nls_utf8 xts algif_hash iscsi_tcp`);

  test.each(KERNELS)("%s: keeps the software, no driver of a device, and at most 1,000 modules", (kernel) => {
    const context = contexts[kernel];
    const { modules, aliases } = context.catalog;
    const kept = filesKept(context, presetNeeds(["software"], context));
    expect(SOFTWARE.filter((name) => modules.has(name) && !kept.includes(name))).toEqual([]);
    expect(kept.filter((name) => aliases.declarers("(?:pci|usb|of|acpi.?|virtio):").has(name))).toEqual([]);
    expect(kept.length).toBeLessThanOrEqual(1000);
  });

  test("stays within that beside Debian 12's lsmod, and a second prune changes nothing", async () => {
    const root = await realRoot();
    const first = await prune(root, { lsmod: [LSMOD], preset: ["software"] });
    expect(namesOf(first).length).toBeLessThanOrEqual(1000);
    const second = await prune(root);
    expect([first.warnings, second.warnings, second.outcome]).toEqual([[], [], "unchanged"]);
  });
});

describe("presets", () => {
  test.each([
    ["vm", "virtio_blk virtio_net hv_storvsc vmw_pvscsi xen_blkfront ena nvme sd_mod ext4"],
    ["usb-storage", "usb_storage uas sd_mod vfat exfat nls_cp437 nls_ascii"],
    ["usb-serial", "ftdi_sio cp210x ch341 pl2303 cdc_acm"],
    ["usb-input", "usbhid hid_generic hid_logitech_dj evdev"],
    ["usb-network", "r8152 ax88179_178a cdc_ether rndis_host qmi_wwan"],
    ["containers", "overlay veth bridge br_netfilter nft_masq nft_chain_nat xt_MASQUERADE xt_addrtype iptable_nat"],
  ])("%s keeps %s", async (name, expected) => {
    const result = await plan(await fixtureRoot("debian12"), { preset: [name], infer: false });
    expect(namesOf(result)).toEqual(expect.arrayContaining(words(expected)));
    expect(namesOf(result).length).toBeLessThan(180);
    expect(reasonsOf(result, words(expected)[0])).toContainEqual({ kind: "preset", from: `--preset ${name}` });
    // Only a preset for a whole machine leads to the root.
    expect(result.warningCodes).toEqual(name === "vm" ? [] : ["root-unreachable"]);
  });

  test("are listed, each with what it is for and what it keeps", async () => {
    expect((await succeed(["presets"])).match(/^\S+(?= +\w.{20})/gm)).toEqual(PRESETS.map(({ set }) => set));
    expect(await succeed(["presets", "usb-serial"])).toBe(
      "drivers/usb/serial/\ncdc_acm\nftdi_sio\npl2303\ncp210x\nch341\n",
    );
  });

  test.each([
    ["usb_storage", "did you mean usb-storage"],
    ["../rules/run-time", "there are bluetooth, can, containers"],
  ])("%s is a usage error", async (name, hint) => {
    const { status, stderr } = await kmodtrim(["plan", await smallRoot({ "kernel/a.ko": {} }), "--preset", name]);
    expect(status).toBe(2);
    expect(stderr).toContain(hint);
  });

  test("a second prune by every preset and the rules changes nothing", async () => {
    const root = await realRoot("kernel12-arm64");
    const first = await prune(root, { preset: PRESETS.map(({ set }) => set), keep: ["iwlwifi", "btusb", "xfrm_user"] });
    const second = await prune(root);
    expect(second).toMatchObject({ outcome: "unchanged", warnings: [] });
    expect(namesOf(second)).toEqual(namesOf(first));
  });
});
