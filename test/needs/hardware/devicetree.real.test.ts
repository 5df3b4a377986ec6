import { rmSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { withImage } from "../../../src/image/open.ts";
import { plan, prune } from "../../../src/index.ts";
import { loadCatalog } from "../../../src/modules/catalog.ts";
import { chooseKernels } from "../../../src/modules/kernels.ts";
import { firmwareNames } from "../../../src/needs/hardware/boards/needs.ts";
import { readDeviceTrees } from "../../../src/needs/hardware/boards/read.ts";
import { System } from "../../../src/system/system.ts";
import { compileTree, hostFile, namesOf, reasonsOf } from "../../support/hardware.ts";
import { addKernel, put, smallRoot, VERSION } from "../../support/tree.ts";

const driver = (...compatibles) => ({ alias: compatibles.flatMap((each) => [`of:N*T*C${each}`, `of:N*T*C${each}C*`]) });
const MODULES = {
  "kernel/uart.ko": driver("a,uart"),
  "kernel/spare.ko": driver("a,spare"),
  "kernel/hidden.ko": driver("a,hidden"),
  "kernel/clock.ko": driver("a,clock"),
  "kernel/added.ko": driver("a,added"),
  "kernel/by_i2c.ko": { alias: ["i2c:24c02"] },
  "kernel/by_spi.ko": { alias: ["spi:adc128"] },
  "kernel/by_platform.ko": { alias: ["platform:keys"] },
  "kernel/by_usb.ko": { alias: ["usb:v0424pEC00d*dc*dsc*dp*ic*isc*ip*in*"] },
  "kernel/by_pci.ko": { alias: ["pci:v000010ECd00008125sv*sd*bc*sc*i*"] },
  "kernel/by_amba.ko": { alias: ["amba:d???41330"] },
  "kernel/phy.ko": { alias: ["mdio:0000000000011100110010??????????"] },
  "kernel/pmic_regulator.ko": { alias: ["platform:axp20x-regulator"] },
  "kernel/pmic_rtc.ko": { alias: ["platform:rtc-axp20x"] },
  "kernel/other_regulator.ko": { alias: ["platform:rk808-regulator"] },
  "kernel/ledtrig-timer.ko": {},
  "kernel/mmc_block.ko": {},
};
const FILESYSTEMS = Object.fromEntries(
  ["ext4", "xfs", "minix"].map((name) => [`kernel/${name}.ko`, { alias: [`fs-${name}`] }]),
);
const boardSource = (nodes = "") => `/ { compatible = "a,board"; uart@1 { compatible = "a,uart2", "a,uart"; };
  spare: spare@2 { compatible = "a,spare"; status = "disabled"; hidden { compatible = "a,hidden"; status = "disabled"; }; };
  ${nodes} };`;
const board = (nodes = "", flags = undefined) => hostFile("board.dtb", compileTree(boardSource(nodes), flags));
const overlay = (source) => hostFile("hat.dtbo", compileTree(`/plugin/; ${source}`));
const shipped = (name, version = VERSION) => `usr/lib/linux-image-${version}/${name}`;

let root;
beforeAll(async () => {
  const tree = compileTree(boardSource());
  const files = Object.fromEntries(
    ["a/a-board-v2.dtb", "a/twin.dtb", "b/twin.dtb"].map((name) => [shipped(name), tree]),
  );
  files["boot/firmware/overlays/hat.dtbo"] = compileTree('/plugin/; &spare { status = "okay"; };');
  root = await smallRoot(MODULES, { files });
});
const kept = async (...dtb) => namesOf(await plan(root, { dtb, infer: false })).filter((name) => name !== "uart");

describe("nodes", () => {
  test.each([
    ["a disabled node", "", []],
    ["what is below a disabled node", 'off { status = "disabled"; x { compatible = "a,added"; }; };', []],
    ["a node that the firmware reserves", 'x { compatible = "a,added"; status = "reserved"; };', []],
    ["status ok", 'x { compatible = "a,added"; status = "ok"; };', ["added"]],
    ["an I2C name", 'i2c { x@50 { compatible = "st,24c02"; reg = <0x50>; }; };', ["by_i2c"]],
    ["an SPI name", 'spi { x@0 { compatible = "b,new", "ti,adc128"; reg = <0>; }; };', ["by_spi"]],
    ["a platform name", 'x { compatible = "keys"; };', ["by_platform"]],
    ["a soldered USB device", 'x { compatible = "usb424,ec00"; };', ["by_usb"]],
    ["a soldered PCI device", 'x { compatible = "pci10ec,8125"; };', ["by_pci"]],
    ["a PrimeCell", 'x { compatible = "arm,pl330", "arm,primecell"; };', ["by_amba"]],
    ["another PrimeCell", 'x { compatible = "arm,pl011", "arm,primecell"; };', []],
    ["a PHY with no ID", "mdio { ethernet-phy@0 { reg = <0>; }; };", ["phy"]],
    ["a PHY by its ID", 'x { compatible = "ethernet-phy-id001c.c916"; };', ["phy"]],
    ["a card slot", 'mmc@3 { compatible = "a,mmc"; reg = <3>; };', ["mmc_block"]],
    ["an LED's trigger", 'leds { led { linux,default-trigger = "timer"; }; };', ["ledtrig_timer"]],
    [
      "the functions of a chip",
      'rsb { x@3a3 { compatible = "x-powers,axp803"; reg = <0x3a3>; }; };',
      ["pmic_regulator", "pmic_rtc"],
    ],
    [
      "a disabled supplier, but no node that an argument happens to number",
      `c: c { compatible = "a,clock"; #clock-cells = <1>; status = "disabled"; };
      n { compatible = "a,added"; phandle = <77>; status = "disabled"; }; x { clocks = <0>, <&c 77>; };`,
      ["clock"],
    ],
  ])("%s", async (_, nodes, expected) => expect(await kept(board(nodes))).toEqual(expected));

  test("a reason names the node, and a warning the blind spot", async () => {
    const result = await plan(root, { dtb: [board()] });
    expect(reasonsOf(result, "uart")).toEqual([{ kind: "dtb", from: "board.dtb: /uart@1" }]);
    expect(result.warnings).toEqual([expect.stringContaining("doesn't describe what is plugged into USB or PCI")]);
  });

  test("trees add up", async () => {
    const trees = ['x { compatible = "keys"; };', 'x { compatible = "a,added"; };'].map((nodes) => board(nodes));
    expect(await kept(...trees)).toEqual(["added", "by_platform"]);
  });

  test("firmware is named by enabled nodes", async () => {
    const dtb = [
      board('x { firmware-name = "a/b c.bin", "d.bin"; }; y { firmware-name = "e"; status = "disabled"; };'),
    ];
    const warn = () => {};
    const names = await withImage(root, { warn }, async (image) => {
      const catalog = await loadCatalog(image, chooseKernels(image)[0], warn);
      return firmwareNames(readDeviceTrees(new System(image), { dtb }, warn)[0], catalog);
    });
    expect(names).toEqual(["a/b c.bin", "d.bin"]);
  });

  test.each([
    ["nothing says", {}, "", ["ext4"]],
    ["its tools are there", { "sbin/fsck.xfs": "" }, "", ["ext4", "xfs"]],
    ["fstab says", { "etc/fstab": "LABEL=r / minix defaults 0 0\n" }, "", ["minix"]],
    ["the tree says", {}, 'chosen { bootargs = "ro rootfstype=minix"; };', ["minix"]],
  ])("the root's filesystem stays when %s", async (_, files, nodes, expected) => {
    const image = await smallRoot(FILESYSTEMS, { files });
    expect(namesOf(await plan(image, { dtb: [board(nodes)], infer: false }))).toEqual(expected);
  });
});

describe("names", () => {
  test.each(["a-board-v2", "a-board-v2.dtb", "a/a-board-v2", "b/twin", `/${shipped("a/twin.dtb")}`])(
    "%s",
    async (name) => expect(namesOf(await plan(root, { dtb: [name] }))).toEqual(["uart"]),
  );

  test.each([
    ["a-bord-v2", "did you mean a-board-v2?"],
    ["BoardV2", "did you mean a-board-v2?"],
    ["board", "did you mean a-board-v2?"],
    ["A-BOARD-V2.dts", "did you mean a-board-v2?"],
    ["zzzzzzzz", "it has a-board-v2, hat, twin"],
    ["twin", "could be a/twin.dtb, b/twin.dtb"],
    ["/proc", "is a folder"],
    ["", "--dtb is empty"],
  ])("refuses %j", (name, message) => expect(kept(name)).rejects.toFailWith(message));

  test("refuses a tree with no devices", async () => {
    await expect(kept(hostFile("boot.itb", compileTree("/ { images { }; };")))).rejects.toFailWith("it is a FIT image");
  });

  test("a later kernel goes by its own tree of the name, and by what was stored if it has none", async () => {
    const image = await smallRoot(MODULES, { files: { [shipped("board.dtb")]: compileTree(boardSource()) } });
    await prune(image, { dtb: ["board"] });
    for (const gone of [`lib/modules/${VERSION}`, shipped("")]) rmSync(join(image, gone), { recursive: true });
    for (const version of ["7.0", "8.0"]) await addKernel(image, MODULES, { version });
    put(image, { [shipped("a/board.dtb", "7.0")]: compileTree('/ { uart@1 { compatible = "a,added"; }; };') });
    const later = await plan(image);
    expect([namesOf(later, 0), namesOf(later, 1)]).toEqual([["added"], ["uart"]]);
  });
});

describe("overlays", () => {
  test.each([
    ["enables a node by its label", '&spare { status = "okay"; };', ["spare"]],
    ["enables one by its path", '&{/spare} { status = "okay"; hidden { status = "okay"; }; };', ["hidden", "spare"]],
    ["adds a node", '&{/} { x { compatible = "a,added"; }; };', ["added"]],
    ["adds one below a disabled node", '&spare { x { compatible = "a,added"; }; };', []],
  ])("one that %s", async (_, source, expected) => {
    expect(await kept(board(), overlay(source))).toEqual(expected);
    expect(await kept(overlay(source), board())).toEqual(expected);
  });

  test("one that disables a node removes nothing", async () => {
    const dtb = [board(), overlay('&{/uart@1} { status = "disabled"; };')];
    expect(namesOf(await plan(root, { dtb }))).toEqual(["uart"]);
  });

  test("one may use the labels of another", async () => {
    const first = overlay('&{/} { port: x { compatible = "a,added"; status = "disabled"; }; };');
    expect(await kept(board(), first, overlay('&port { status = "okay"; };'))).toEqual(["added"]);
  });

  test("where the tree has no labels, whatever the overlay may enable stays", async () => {
    const result = await plan(root, { dtb: [board("", []), "hat"] });
    expect(namesOf(result)).toEqual(["hidden", "spare", "uart"]);
    expect(result.warnings[1]).toMatch(
      /^hat.dtbo is an overlay on &spare, which board.dtb doesn't name, so the drivers/,
    );
  });

  test("with no board, its own devices count", async () => {
    const result = await plan(root, { dtb: [overlay('&spare { x { compatible = "a,added"; }; };')] });
    expect(namesOf(result)).toEqual(["added"]);
    expect(result.warnings).toEqual([expect.stringContaining("give the board's tree with another --dtb")]);
  });

  test("one given later goes onto the stored board", async () => {
    const image = await smallRoot(MODULES, { files: { [shipped("board.dtb")]: compileTree(boardSource()) } });
    await prune(image, { dtb: ["board"], keep: ["spare"] });
    const result = await plan(image, { dtb: [overlay('&spare { status = "okay"; };')] });
    expect(reasonsOf(result, "spare")).toContainEqual({ kind: "dtb", from: "hat.dtbo: /spare@2" });
  });
});
