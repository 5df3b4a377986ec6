import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { check, plan, prune } from "../../src/index.ts";
import { card } from "../image/cards.ts";
import { buildDeb, KERNEL_PACKAGE, packagedRoot } from "../support/dpkg.ts";
import { compileTree, hostFile, namesOf } from "../support/hardware.ts";
import { keptNames, kmodtrim, succeed } from "../support/kmodtrim.ts";
import { copyOf, sh } from "../support/system.ts";
import { addKernel, dumpTree, put, smallRoot, VERSION } from "../support/tree.ts";
import { ADC, board, KERNEL_TREES, MODULES } from "./boards.ts";

const [ONE, TWO, THREE] = [board("one"), board("two", { spi: "other-spi" }), board("three")];
const FOUR = board("four", { more: 'x { compatible = "acme,camera"; };' });
const inFolder = (folder, files) =>
  Object.fromEntries(Object.entries(files).map(([name, content]) => [`${folder}/${name}`, content]));
const trees = (folder = KERNEL_TREES) =>
  inFolder(folder, { "acme/one.dtb": ONE, "acme/two.dtb": TWO, "other/three.dtb": THREE });
const QUIET = { deviceTrees: true, accept: ["plugged-devices"] };
const treesOf = async (root) =>
  (await sh(`cd "$1"; find . -iname '*.dtb*' | sed 's|.*/||' | LC_ALL=C sort`, root)).split(/\s+/).join(" ").trim();

test.for([
  ["the board alone", {}, ["one"], "one.dtb"],
  ["a fleet", {}, ["one", "three"], "one.dtb three.dtb"],
  ["copies", { ...trees("efi/dtb"), "boot/TWO.DTB": TWO, "boot/ONE.DTB": ONE }, ["one"], "ONE.DTB one.dtb one.dtb"],
  [
    "overlays and what is no board's tree",
    inFolder("boot", {
      "a.dtbo": ADC,
      "b.dtb": ADC,
      "overlays/overlay_map.dtb": compileTree("/ {};"),
      "c.dtb": "text",
    }),
    ["one"],
    "a.dtbo b.dtb c.dtb one.dtb overlay_map.dtb",
  ],
  ["a menu's tree", { "boot/extlinux/extlinux.conf": "label b\nfdt /dtbs/acme/two.dtb" }, ["one"], "one.dtb two.dtb"],
  [
    "a script's tree",
    { "boot/boot.scr": "\x27\x05\0\0setenv fdtfile other/three.dtb\n" },
    ["one"],
    "one.dtb three.dtb",
  ],
  [
    "links",
    {
      "boot/mine.dtb": { link: `/${KERNEL_TREES}/acme/two.dtb` },
      "boot/old/x.dtb": { link: `/${KERNEL_TREES}/other/three.dtb` },
    },
    ["one"],
    "mine.dtb one.dtb two.dtb",
  ],
  [
    "flash-kernel's tree for the board's model",
    {
      "usr/share/flash-kernel/db/all.db": "Machine: Acme one\nDTB-Id: two.dtb\n",
      "etc/flash-kernel/dtbs/own.dtb": TWO,
    },
    ["one"],
    "one.dtb own.dtb two.dtb",
  ],
  [
    "a Raspberry Pi's other names",
    inFolder("boot/firmware", {
      "config.txt": "",
      ...Object.fromEntries(
        ["2837-rpi-3-a-plus", "2710-rpi-3-b-plus", "2837-rpi-3-b", "2711-rpi-4-b"].map((name) => [
          `bcm${name}.dtb`,
          ONE,
        ]),
      ),
    }),
    ["bcm2837-rpi-3-a-plus"],
    "bcm2710-rpi-3-b-plus.dtb bcm2837-rpi-3-a-plus.dtb one.dtb",
  ],
])("what stays: %s", async ([, files, dtb, expected]) => {
  const root = await smallRoot(MODULES, { files: { ...trees(), ...files } });
  expect((await prune(root, { dtb, ...QUIET })).warnings).toEqual([]);
  expect(await treesOf(root)).toBe(expected);
  expect(await prune(root, {})).toMatchObject({ outcome: "unchanged", warnings: [] });
});

test("a tree of the host keeps the image's tree of that board, or else all", async () => {
  const root = await smallRoot(MODULES, { files: trees() });
  const kept = async (tree) => {
    const { deviceTrees, warningCodes } = await plan(root, { dtb: [hostFile("fdt", tree)], ...QUIET });
    return [deviceTrees.keep.map(({ path }) => path.split("/").at(-1)), warningCodes];
  };
  expect(await kept(TWO)).toEqual([["two.dtb"], []]);
  expect(await kept(FOUR)).toEqual([["one.dtb", "two.dtb", "three.dtb"], ["trees-kept"]]);
});

test("it is refused when no board is known, and nothing changes", async () => {
  const root = await smallRoot(MODULES, { files: { ...trees(), "boot/a.dtbo": ADC } });
  const before = await dumpTree(root);
  for (const given of [{ keep: ["loaded"] }, { dtb: ["a"] }])
    await expect(prune(root, { ...given, ...QUIET })).rejects.toMatchObject({ code: "no-board" });
  expect(await dumpTree(root)).toBe(before);
});

test("a later kernel loses its trees too, even where it renamed the board's, and --kernel leaves another's alone", async () => {
  const root = await smallRoot(MODULES, { files: trees() });
  await prune(root, { dtb: ["one"], ...QUIET });
  for (const version of ["6.2.0", "6.3.0"]) {
    await addKernel(root, MODULES, { version });
    put(root, inFolder(`usr/lib/linux-image-${version}`, { "renamed.dtb": ONE, "two.dtb": TWO }));
  }
  await prune(root, { kernel: "6.2.0" });
  expect(await treesOf(join(root, "usr/lib/linux-image-6.2.0"))).toBe("renamed.dtb");
  expect(await treesOf(join(root, "usr/lib/linux-image-6.3.0"))).toBe("renamed.dtb two.dtb");
  expect(await plan(root, { deviceTrees: false })).not.toHaveProperty("deviceTrees");
});

/** A Raspberry Pi whose kernel's package lists its trees, with copies on the boot partition. */
async function packagedPi() {
  const own = { "bcm2837-rpi-3-b.dtb": ONE, "bcm2711-rpi-4-b.dtb": FOUR };
  const folder = `lib/linux-image-${VERSION}`;
  const files = { ...inFolder(`${folder}/broadcom`, own), [`${folder}/other/three.dtb`]: THREE };
  return packagedRoot(MODULES, { files: { ...files, ...inFolder("boot/firmware", { ...own, "config.txt": "" }) } });
}
const PRUNE = ["--dtb", "bcm2837-rpi-3-b", "--device-trees"];
const listedTrees = (root, kind) =>
  readFileSync(join(root, `var/lib/dpkg/info/${KERNEL_PACKAGE}.${kind}`), "utf8")
    .match(/(?<=linux-image-.*test\/).*/g)
    .sort();

test("dpkg's lists follow a prune and a restore from the whole image", async () => {
  const whole = await packagedPi();
  const root = await copyOf(whole);
  expect(await succeed(["prune", root, ...PRUNE])).toMatch(/^device trees: 5 files, .* -> 2 files/m);
  expect(listedTrees(root, "list")).toEqual(["broadcom", "broadcom/bcm2837-rpi-3-b.dtb"]);
  expect(listedTrees(root, "md5sums")).toEqual(["broadcom/bcm2837-rpi-3-b.dtb"]);
  expect(await check(root)).toMatchObject({ findings: [], warnings: [] });
  expect((await kmodtrim(["plan", root, "--dtb", "three"])).stderr).toContain("restore --dtb brings one back");

  expect(await succeed(["restore", root, "--device-trees", "--from", whole])).toContain("restored 3 device trees");
  expect(await keptNames(root)).toEqual(["uart"]);
  expect(await succeed(["prune", root])).toContain("Nothing to change.");
  await succeed(["prune", root, "--device-trees"]);
  await succeed(["restore", root, "--from", whole]);
  expect(await treesOf(root)).toBe(await treesOf(whole));
  for (const kind of ["list", "md5sums"]) expect(listedTrees(root, kind)).toEqual(listedTrees(whole, kind));
});

test("restore --dtb brings one board back from the package, with its drivers and its copy, for good", async () => {
  const root = await packagedPi();
  const edit = (folder) => cpSync(join(root, "usr/lib"), join(folder, "usr/lib"), { recursive: true });
  const deb = await buildDeb(KERNEL_PACKAGE, "1", {}, { edit });
  await succeed(["prune", root, ...PRUNE]);
  await succeed(["restore", root, "--dtb", "bcm2711-rpi-4-b", "--from", deb]);
  await succeed(["prune", root]);
  expect(await keptNames(root)).toEqual(["camera", "uart"]);
  expect(readFileSync(join(root, "boot/firmware/bcm2711-rpi-4-b.dtb"))).toEqual(FOUR);
  expect(listedTrees(root, "md5sums")).toEqual(["broadcom/bcm2711-rpi-4-b.dtb", "broadcom/bcm2837-rpi-3-b.dtb"]);
});

test("a kernel in two packages gives its trees and its drivers together, and one alone is not enough", async () => {
  const root = await packagedRoot(MODULES, {
    files: { [`lib/modules/${VERSION}/dtb/three.dtb`]: ONE, [`lib/modules/${VERSION}/dtb/four.dtb`]: FOUR },
  });
  const deb = (name, top, parts) =>
    buildDeb(
      name,
      "1",
      {},
      {
        edit: (folder) =>
          sh(
            `mkdir -p "$2"; cd "$1"; cp -a ${parts} "$2"`,
            join(root, "lib/modules", VERSION),
            join(folder, top, VERSION),
          ),
      },
    );
  const base = await deb("base", "usr/lib/modules", "dtb modules.builtin modules.order");
  const modules = await deb(KERNEL_PACKAGE, "lib/modules", "kernel");
  await prune(root, { dtb: ["three"], deviceTrees: true });
  const restore = (image, ...args) => kmodtrim(["restore", image, ...args]);
  expect((await restore(await copyOf(root), "--dtb", "four", "--from", base)).stderr).toMatch(
    /partly-restored.*no driver of four/,
  );
  expect((await restore(await copyOf(root), "--from", modules)).stderr).toMatch(/partly-restored.*no device trees/);
  expect((await restore(root, "--from", base, "--from", await copyOf(root))).status).toBe(2);

  expect(await restore(root, "--dtb", "four", "--from", base, "--from", modules)).toMatchObject({
    status: 0,
    stderr: "",
  });
  expect(await keptNames(root)).toEqual(["camera", "uart"]);
  const listed = (name) => readFileSync(join(root, `var/lib/dpkg/info/${name}.list`), "utf8");
  expect(listed("base")).toContain("/dtb/four.dtb\n");
  expect(listed(KERNEL_PACKAGE)).toContain("/kernel/camera.ko\n");
});

test("a board that comes back is told that the pruned initramfs lacks its drivers", async () => {
  const whole = await packagedPi();
  await sh('cd "$1"; find lib/modules | cpio --quiet -o -H newc >boot/firmware/initramfs8', whole);
  for (const flags of [[], ["--initramfs"]]) {
    const root = await copyOf(whole);
    await succeed(["prune", root, ...PRUNE, ...flags]);
    const { status, stderr } = await kmodtrim(["restore", root, "--dtb", "bcm2711-rpi-4-b", "--from", whole]);
    expect(status).toBe(0);
    expect(stderr).toMatch(flags.length > 0 ? /initramfs-lacks-board.*initramfs8, so bcm2711-rpi-4-b may not/ : /^$/);
  }
});

test("on an A/B card both slots' overlays count, and only this root's boot partition loses its trees", async () => {
  const slot = (root, config) => ({
    fs: "fat",
    files: {
      ...{ "config.txt": config, "cmdline.txt": `root=/dev/mmcblk0p${root}`, "overlays/adc.dtbo": ADC },
      ...{ "bcm2710-rpi-3-b.dtb": ONE, "bcm2711-rpi-4-b.dtb": TWO },
    },
  });
  const system = { fs: "ext4", from: await smallRoot(MODULES, { files: { "etc/hostname": "a" } }), mebibytes: 4 };
  const chooser = { fs: "fat", files: { "autoboot.txt": "boot_partition=2\n[tryboot]\nboot_partition=3" } };
  const at = await card([chooser, slot(4, ""), slot(5, "dtoverlay=adc"), system, system]);
  const result = await prune(at("in"), { dtb: ["bcm2710-rpi-3-b"], partition: "4", output: at("out"), ...QUIET });
  expect([namesOf(result), result.warnings]).toEqual([["adc", "spi", "uart"], []]);
  expect(result.deviceTrees.remove).toMatchObject([{ path: expect.stringContaining("bcm2711-rpi-4-b.dtb") }]);
  expect(at.changed()).toEqual([2, 4]);
});
