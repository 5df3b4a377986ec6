import { readFileSync } from "node:fs";
import { join, relative } from "node:path";
import { expect, test } from "vitest";
import { checkImage } from "../../src/operations/check.ts";
import { pruneImage } from "../../src/operations/prune.ts";
import { toldApart } from "../../src/selection/source-names.ts";
import { compileTree } from "../support/hardware.ts";
import { succeed } from "../support/kmodtrim.ts";
import { scratch } from "../support/system.ts";
import { put, smallRoot } from "../support/tree.ts";
import { EVERY_MODULE, INITRD, initramfsOf, kernelWith, lsmodOf, machine, planned, removeModules } from "./machine.ts";

const COMMON = "kvm snd soundcore evdev button tun loop dummy ext4 jbd2".split(" ");
const VIRTIO = lsmodOf([...COMMON, "virtio_blk", "virtio_pci"]);
const SATA = lsmodOf([...COMMON, "ahci", "libata", "scsi_mod", "sd_mod"]);
const NO_DISK = lsmodOf([...COMMON, "e1000"]);
const profileOf = (names) => `kmodtrim-profile 1\n${names.map((name) => `module ${name}\n`).join("")}mount ext4\nend\n`;

/** Writes files into a new folder, and gives their paths. */
function saveAll(files) {
  const folder = scratch();
  put(folder, files);
  return Object.keys(files).map((name) => join(folder, name));
}

const fleet = (a, b) => saveAll({ "hw/a/lsmod.txt": a, "hw/b/lsmod.txt": b });
const pruned = (root, options) => planned(root, options, pruneImage);
const stored = (root) => JSON.parse(readFileSync(join(root, "var/lib/kmodtrim/selection.json"), "utf8")).observations;
const namesIn = (root) => stored(root).map(({ from }) => from);

async function rootFindings(root) {
  const { findings } = await checkImage(root);
  return findings.filter(({ kind }) => kind === "root").map(({ severity, message }) => `${severity}: ${message}`);
}

test.for(["UUID=1 ext4", "/dev/vda ext4"])("on %s, a machine with no disk driver gets the fall-back", async (fstab) => {
  const root = await machine({ fstab });
  const first = await pruned(root, { lsmod: fleet(VIRTIO, NO_DISK) });
  expect(first.codes).toEqual(["root-fallback"]);
  expect(first.text).toMatch(/the root's disk.* on the machine of b\/lsmod\.txt,/);
  expect(first.kernels[0].machines[1].adds).toEqual(expect.arrayContaining(["ahci", "e1000", "nvme"]));
  expect(await pruned(root, {})).toMatchObject({ outcome: "unchanged", codes: ["root-fallback"] });
  expect(await rootFindings(root)).toEqual([]);

  const mended = await pruned(root, { lsmod: fleet(VIRTIO, SATA).slice(1) });
  expect(mended.codes).toEqual([]);
  expect(mended.kept).not.toContain("nvme");
  expect(namesIn(root)).toEqual(["a/lsmod.txt", "b/lsmod.txt", "b/lsmod.txt"]);
  expect(await rootFindings(root)).toEqual([]);
});

test.for([
  ["a machine of another kind", { lsmod: SATA }, []],
  ["a bare list of many names", { lsmod: COMMON.join("\n") }, []],
  ["an excerpt", { lsmod: "ext4 16384 1\njbd2 16384 1 ext4\n" }, []],
  ["the modalias of a thing to plug in", { profile: "platform:dongle\n" }, []],
  ["a profile with a disk", { profile: profileOf([...COMMON, "nvme"]) }, []],
  ["a profile with none", { profile: profileOf(COMMON) }, ["root-fallback"]],
  ["a whole machine's modaliases with none", { profile: "cpu:type:x86\nplatform:rtc\n" }, ["root-fallback"]],
])("beside a sound lsmod, %s", async ([, other, codes]) => {
  const [[kind, text]] = Object.entries(other);
  const [sound, path] = saveAll({ "sound.txt": VIRTIO, "other.txt": text });
  const options = kind === "lsmod" ? { lsmod: [sound, path] } : { lsmod: [sound], profile: [path] };
  const plan = await planned(await machine(), options);
  expect(plan.codes).toEqual(codes);
  expect(plan.text.includes("other.txt")).toBe(codes.length > 0);
});

test.for([
  [{ keep: ["nvme"] }, NO_DISK, undefined],
  [{ infer: false }, NO_DISK, /machine of b\/lsmod\.txt, and no fall-back stays/],
  [{ drop: ["ahci"] }, SATA, /no driver for the root's disk on the machine of b\/lsmod\.txt.*--drop ahci/],
])("%j counts for each machine by itself", async ([options, second, warning]) => {
  const { warnings } = await planned(await machine(), { lsmod: fleet(VIRTIO, second), ...options });
  expect(warnings.filter((text) => text.includes("root"))).toEqual(warning ? [expect.stringMatching(warning)] : []);
});

test("a blacklist that stops one machine's disk is told, although the other boots", async () => {
  const root = await machine({ files: { "etc/modprobe.d/a.conf": "blacklist ahci\n" } });
  const { text } = await planned(root, { lsmod: fleet(VIRTIO, SATA) });
  expect(text).toMatch(/stops ahci, so this will fail: reaching the root's disk on the machine of b\/lsmod\.txt/);
});

test("a machine that comes after the prune is too late for a fall-back, and check fails", async () => {
  const [root, lsmod] = [await machine(), fleet(VIRTIO, lsmodOf(COMMON))];
  await pruned(root, { lsmod: lsmod.slice(0, 1) });
  expect((await pruned(root, { lsmod })).text).toMatch(
    /of b\/lsmod\.txt, and the image has already lost the fall-back/,
  );
  expect(namesIn(root)).toEqual(["a/lsmod.txt", "b/lsmod.txt"]);
  expect(await rootFindings(root)).toEqual([expect.stringMatching(/^error: nothing names .* of b\/lsmod\.txt/)]);
});

test.for(["UUID=1 ext4", "/dev/vda ext4"])("on %s, check names the machine whose driver is gone", async (fstab) => {
  const root = await machine({ fstab });
  const [whole, partial] = [EVERY_MODULE, EVERY_MODULE.filter((name) => name !== "ahci")].map((names) =>
    initramfsOf(root, names),
  );
  expect((await pruned(root, { lsmod: fleet(VIRTIO, SATA) })).codes).toEqual([]);
  put(root, { [INITRD]: whole });
  expect(await rootFindings(root)).toEqual([]);
  put(root, { [INITRD]: partial });
  expect(await rootFindings(root)).toEqual([expect.stringMatching(/^error: \/boot\/initrd.* of b\/lsmod\.txt .*ahci/)]);
  await removeModules(root, ["ahci"]);
  expect(await rootFindings(root)).toEqual([expect.stringMatching(/^error: there is no .* of b\/lsmod\.txt,.*ahci/)]);
});

test("each board must reach its own root", async () => {
  const { modules } = kernelWith();
  modules["kernel/drivers/mmc/host/sdhci-pci.ko"].alias = "of:N*T*Cacme,sd";
  modules["kernel/drivers/nvme/host/nvme.ko"].alias = "of:N*T*Cacme,nvme";
  const root = await smallRoot(modules, { files: { "sbin/init": "\x7fELF", "etc/fstab": "UUID=1 / ext4\n" } });
  const board = (device) => compileTree(`/ { compatible = "acme,board"; part { compatible = "acme,${device}"; }; };`);
  const dtb = saveAll({ "sd/b.dtb": board("sd"), "ssd/b.dtb": board("nvme"), "none/b.dtb": board("led") });
  const options = { keep: ["mmc_block"], accept: ["plugged-devices"] };
  const { warnings } = await planned(root, { ...options, dtb });
  expect(warnings).toEqual([expect.stringMatching(/on the machine of none\/b\.dtb, so a fall-back/)]);
  expect((await pruned(root, { ...options, dtb: dtb.slice(0, 2) })).codes).toEqual([]);
  expect(await rootFindings(root)).toEqual([]);
  await removeModules(root, ["nvme"]);
  expect(await rootFindings(root)).toEqual([expect.stringMatching(/^error: there is no .* of ssd\/b\.dtb,.*nvme/)]);
});

test.for([
  [["x/a.txt", "y/b.txt"], "a.txt b.txt"],
  [["eu/gw/l.txt", "us/gw/l.txt", "us/pos/l.txt"], "eu/gw/l.txt pos/l.txt us/gw/l.txt"],
  [["l.txt", "hw/b/l.txt"], "b/l.txt l.txt"],
])("%j are named %j from any folder", async ([files, names]) => {
  const [root, paths] = [await machine(), saveAll(Object.fromEntries(files.map((name) => [name, VIRTIO])))];
  await pruned(root, { lsmod: paths });
  expect(namesIn(root).join(" ")).toBe(names);
  const again = await pruned(root, { lsmod: paths.toReversed().map((path) => relative(process.cwd(), path)) });
  expect(again.outcome).toBe("unchanged");
});

test("what --live found keeps its name", () => {
  const live = { kind: "lsmod", from: "/proc/modules", path: "/proc/modules", data: ["ext4"] };
  expect(toldApart([live], [])).toEqual([live]);
});

test("the screen, the JSON and the page show what each machine alone adds", async () => {
  const [root, [a, b], page] = [await machine(), fleet(VIRTIO, SATA), join(scratch(), "page.html")];
  const screen = await succeed(["plan", root, "--lsmod", a, "--lsmod", b, "--report", page]);
  expect(screen).toMatch(
    /alone adds\n {2}a\/lsmod\.txt +2 modules.*\n {4}virtio_blk, virtio_pci\n {2}b\/lsmod\.txt +4 /,
  );
  expect(readFileSync(page, "utf8")).toContain("<strong>b/lsmod.txt</strong> ahci, libata, scsi_mod, sd_mod");
  const [{ machines, keep }] = (await planned(root, { lsmod: [a, b] })).kernels;
  const bytes = keep.filter(({ name }) => name.startsWith("virtio")).reduce((sum, file) => sum + file.bytes, 0);
  expect(machines[0]).toEqual({ name: "a/lsmod.txt", kind: "lsmod", adds: ["virtio_blk", "virtio_pci"], bytes });
  expect((await planned(root, { lsmod: [a] })).kernels[0]).not.toHaveProperty("machines");
});

test.for([
  ["hw/*/lsmod.txt", "a/lsmod.txt b/lsmod.txt"],
  ["**/*.txt", "a/lsmod.txt b/lsmod.txt x[1].txt x1.txt"],
  ["hw/{b,c}/lsmod.txt", "lsmod.txt"],
  ["x[1].txt", "x[1].txt"],
  ["hw/*.txt", /fleet\.toml: lsmod: no file matches hw\/\*\.txt/],
])("a config's path %s", async ([glob, expected]) => {
  const files = ["hw/a/lsmod.txt", "hw/b/lsmod.txt", "hw/.old/lsmod.txt", "x[1].txt", "x1.txt"];
  const [config] = saveAll({
    "odd [*] (folder)/fleet.toml": `lsmod = "${glob}"\n`,
    ...Object.fromEntries(files.map((name) => [`odd [*] (folder)/${name}`, VIRTIO])),
  });
  const plan = planned(await machine(), { config });
  if (expected instanceof RegExp) return expect(plan).rejects.toThrow(expected);
  const { reasons } = (await plan).kernels[0].keep.find(({ name }) => name === "tun");
  expect(reasons.map(({ from }) => from).sort()).toEqual(expected.split(" ").sort());
});
