import fs, { existsSync } from "node:fs";
import { basename, join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { plan, prune } from "../../src/index.ts";
import { elfModule } from "../support/elf.ts";
import { kmodtrim, succeed } from "../support/kmodtrim.ts";
import { must, scratch, sh } from "../support/system.ts";
import { addKernel, dumpTree, put, VERSION } from "../support/tree.ts";
import { rootWith } from "./roots.ts";

const left = async (root) =>
  (await sh(`cd "$1/usr/lib/firmware"; find . -mindepth 1 \\( ! -type d -o -empty \\) -printf '%P\\n'`, root))
    .split("\n")
    .filter(Boolean)
    .sort();

/** Each row: what goes in safe mode, and what goes in strict mode besides. */
const CASES = {
  "a file that both declare stays": {
    stays: ["shared.bin"],
    goes: ["shared.bin", "own/own.bin"],
    firmware: ["shared.bin", "own/own.bin", "nobody.bin"],
    safe: ["own/own.bin"],
    strict: ["nobody.bin"],
  },
  "every hop of a link stays, and of a removed driver's goes": {
    stays: ["a.bin"],
    goes: ["x.bin", "end/c.bin"],
    firmware: ["a.bin -> mid/b.bin", "mid/b.bin -> /lib/firmware/end/c.bin", "end/c.bin", "x.bin -> y.bin", "y.bin"],
    safe: ["x.bin", "y.bin"],
  },
  "a linked folder stays with the files asked for through it": {
    stays: ["new/gsp/boot.bin"],
    goes: ["old/gsp/boot.bin", "old/gsp/other.bin", "alias/z.bin"],
    firmware: ["new/gsp -> ../old/gsp", "old/gsp/boot.bin", "old/gsp/other.bin", "alias -> real", "real/z.bin"],
    safe: ["old/gsp/other.bin", "alias", "real/z.bin"],
  },
  "a link that nobody declares keeps its target in safe mode": {
    goes: ["target.bin"],
    firmware: ["target.bin", "unknown.bin -> target.bin"],
    strict: ["target.bin", "unknown.bin"],
  },
  "loops of links end": {
    stays: ["self/a.bin"],
    firmware: ["self -> .", "a.bin", "up -> /", "p.bin -> q.bin", "q.bin -> p.bin"],
    strict: ["up", "p.bin", "q.bin"],
  },
  "wildcards, compression, spaces and commas": {
    stays: ["b/chip*-sdio.*.txt", "packed.bin", "two words, one comma.bin", "hw2.0/*"],
    goes: ["other.bin", "c/*.fw"],
    firmware: [
      "b/chip1-sdio.Acme Inc.,Board 2.txt.zst",
      "packed.bin.xz",
      "two words, one comma.bin",
      "hw2.0/deep/m3.bin",
      "other.bin.zst",
      "c/one.fw.xz",
    ],
    safe: ["other.bin.zst", "c/one.fw.xz"],
  },
  "older versions and companions stay, even if a removed driver declares them": {
    stays: ["wifi-a0-6.ucode", "gpu_guc_70.1.1.bin"],
    goes: ["wifi-a0-4.ucode", "wifi-b0-4.ucode"],
    firmware: ["wifi-a0-4.ucode", "wifi-a0.pnvm", "wifi-a0.acme,x.txt", "wifi-b0-4.ucode", "gpu_guc_69.0.3.bin"],
    safe: ["wifi-b0-4.ucode"],
  },
  "the folders that the kernel searches first": {
    stays: ["a.bin"],
    goes: ["b.bin"],
    firmware: ["updates/a.bin", `updates/${VERSION}/a.bin.xz`, `${VERSION}/a.bin`, "updates/b.bin"],
    safe: ["updates/b.bin"],
  },
  "a built-in driver's firmware, and a built-in cfg80211's": {
    goes: ["builtin.bin"],
    builtin: { "kernel/inside.ko": { firmware: "builtin.bin" }, "kernel/net/wireless/cfg80211.ko": {} },
    firmware: ["builtin.bin", "regulatory.db", "regulatory.db.p7s"],
  },
  "what no module declares but is loaded all the same": {
    files: { "etc/modprobe.d/sound.conf": "options stays index=0 patch=first.fw,jack.fw\n" },
    firmware: ["intel-ucode/06-55-04", "amd-ucode/m.bin", "edid/panel.bin", "jack.fw", "LICENCE.acme", "regulatory.db"],
    strict: ["regulatory.db"],
  },
  "names that a kept module builds from its strings": {
    goes: ["bt/patch-0001.sfi"],
    elf: {
      imports: ["request_firmware"],
      sections: { ".rodata.str1.1": Buffer.from("bt/patch-%04x.%s\0dsp/sof\0%s.bin\0") },
    },
    firmware: ["bt/patch-0001.sfi", "bt/other.sfi", "dsp/sof/a.ri", "plain.bin"],
    strict: ["bt/other.sfi", "plain.bin"],
  },
};

test.each(Object.entries(CASES))("%s", async (_, { safe = [], strict = [], ...image }) => {
  const all = image.firmware.map((text) => text.split(" -> ")[0]).sort();
  for (const [firmware, gone] of [
    ["safe", safe],
    ["strict", [...safe, ...strict]],
  ]) {
    const root = await rootWith(image);
    const result = await prune(root, { keep: ["stays"], firmware });
    expect(await left(root)).toEqual(all.filter((path) => !gone.includes(path)));
    expect(result.firmware.remove.map(({ path }) => path).sort()).toEqual(gone.toSorted());
    expect(result.warnings).toEqual([]);
    expect(await prune(root)).toMatchObject({ outcome: "unchanged", warnings: [] });
  }
});

test("a file goes before the link to it, and the link before the module, however slow the disk is", async () => {
  const root = await rootWith({ goes: ["link.bin"], firmware: ["link.bin -> z/file.bin", "z/file.bin"] });
  const delays = { "file.bin": 60, "link.bin": 30, "goes.ko.xz": 0 };
  const { unlink } = fs;
  const gone = [];
  const slowed = vi.spyOn(fs, "unlink").mockImplementation((path, done) =>
    setTimeout(() => {
      gone.push(basename(path));
      unlink(path, done);
    }, delays[basename(path)]),
  );
  onTestFinished(() => slowed.mockRestore());
  await prune(root, { keep: ["stays"], firmware: "safe" });
  expect(gone).toEqual(["file.bin", "link.bin", "goes.ko.xz"]);
});

test("firmware is left alone unless asked for", async () => {
  const root = await rootWith({ goes: ["b.bin"], firmware: ["b.bin"] });
  expect((await prune(root, { keep: ["stays"] })).firmware).toBeUndefined();
  expect(await left(root)).toEqual(["b.bin"]);
});

test("a link that already dangled only warns", async () => {
  const root = await rootWith({ stays: ["a.bin"], goes: ["b.bin"], firmware: ["a.bin -> no", "b.bin -> no"] });
  const { warnings } = await prune(root, { keep: ["stays"], firmware: "strict" });
  expect(warnings).toEqual(["/usr/lib/firmware/a.bin, which stays may load, is a link to nothing"]);
  expect(await left(root)).toEqual(["a.bin"]);
});

test("nothing outside the firmware folder is removed", async () => {
  const root = await rootWith({
    goes: ["b.bin", "vendor/c.bin"],
    firmware: ["b.bin -> /opt/b.bin", "vendor -> ../../../opt/vendor"],
    files: { "opt/b.bin": "b", "opt/vendor/c.bin": "c" },
  });
  await prune(root, { keep: ["stays"], firmware: "strict" });
  expect(await left(root)).toEqual([]);
  expect(["opt/b.bin", "opt/vendor/c.bin"].map((path) => existsSync(join(root, path)))).toEqual([true, true]);
});

test.each(["safe", "strict"])(
  "%s keeps the union of all kernels, of one that --kernel leaves whole too",
  async (mode) => {
    const root = await rootWith({
      stays: ["a.bin"],
      goes: ["b.bin", "c.bin", "d.bin"],
      firmware: ["a.bin", "b.bin", "c.bin", "d.bin"],
    });
    await addKernel(
      root,
      { "kernel/stays.ko": { firmware: "b.bin" }, "kernel/x.ko": { firmware: "c.bin" } },
      { version: "6.12.0" },
    );
    await prune(root, { keep: ["stays"], firmware: mode, kernel: VERSION });
    expect(await left(root)).toEqual(["a.bin", "b.bin", "c.bin"]);
    await prune(root, { kernel: "6.12.0" });
    expect(await left(root)).toEqual(["a.bin", "b.bin"]);
  },
);

test("safe mode says so when an earlier prune took the declarations away, and strict mode still works", async () => {
  const root = await rootWith({ goes: ["b.bin"], firmware: ["b.bin"] });
  await prune(root, { keep: ["stays"] });
  expect((await prune(root, { firmware: "safe" })).warnings).toEqual([
    expect.stringMatching(/lost 1 module earlier.*--firmware=strict/),
  ]);
  expect(await left(root)).toEqual(["b.bin"]);
  await prune(root, { firmware: "strict" });
  expect(await left(root)).toEqual([]);
});

test("--keep-firmware and --drop-firmware are obeyed and stored; keeping wins, and no link is left dangling", async () => {
  const root = await rootWith({
    stays: ["v/a.bin", "link.bin"],
    firmware: [
      "v/a.bin",
      "v/b.bin.xz",
      "w/c.bin",
      "link.bin -> w/c.bin",
      "x/Acme (1), Inc.txt",
      "y/deep/d.bin",
      "z.bin",
    ],
  });
  const { stderr } = await kmodtrim([
    ...["prune", root, "--keep", "stays", "--firmware=strict", "--drop-firmware", "v/*", "--drop-firmware", "w/"],
    ...["--keep-firmware", "b.bin", "--keep-firmware", "x/Acme (1), Inc.txt", "--keep-firmware", "/lib/firmware/y"],
  ]);
  expect(stderr).toBe(
    "warning: [firmware-missing] --drop-firmware v/*: stays may ask for v/a.bin\nwarning: [firmware-missing] --drop-firmware w/: stays may ask for link.bin\n",
  );
  expect(await left(root)).toEqual(["v/b.bin.xz", "x/Acme (1), Inc.txt", "y/deep/d.bin"]);
  expect(await kmodtrim(["prune", root])).toMatchObject({
    stdout: expect.stringContaining("Nothing to change"),
    stderr: "",
  });
});

test("--drop-firmware by itself removes only what it names", async () => {
  const root = await rootWith({ goes: ["b.bin"], firmware: ["b.bin", "c.bin", "to-c.bin -> c.bin"] });
  await expect(prune(root, { keep: ["stays"], dropFirmware: [""] })).rejects.toFailWith("a firmware glob is empty");
  expect((await prune(root, { keep: ["stays"], dropFirmware: ["c.*"] })).firmware.mode).toBe("drop-only");
  expect(await left(root)).toEqual(["b.bin"]);
});

test("a mistyped --keep-firmware stops the prune, and a mistyped --drop-firmware warns", async () => {
  const root = await rootWith({ firmware: ["brcm/a.bin"] });
  const options = { keep: ["stays"], firmware: "strict" };
  await expect(prune(root, { ...options, keepFirmware: ["bcrm/"] })).rejects.toFailWith(
    /matches no firmware.*did you mean brcm\//,
  );
  // It would be stored, and a later --firmware would not check it.
  await expect(prune(root, { keep: ["stays"], keepFirmware: ["bcrm/"] })).rejects.toFailWith("matches no firmware");
  expect((await plan(root, { ...options, dropFirmware: ["x,y"] })).warnings).toEqual([
    expect.stringContaining("once for each glob"),
  ]);
});

test.each([
  ["kernel/stays.ko", elfModule().subarray(0, 100)],
  ["kernel/goes.ko.xz", Buffer.from("fd377a585a0000", "hex")],
])("%s can't be read: it stops with nothing removed", async (path, bytes) => {
  const root = await rootWith({ goes: ["b.bin"], firmware: ["b.bin"] });
  put(root, { [`lib/modules/${VERSION}/${path}`]: bytes });
  const before = await dumpTree(root);
  await expect(prune(root, { keep: ["stays"], firmware: "safe" })).rejects.toFailWith(
    `${path} is no readable kernel module`,
  );
  expect(await dumpTree(root)).toBe(before);
});

test("a tar loses the same firmware", async () => {
  const root = await rootWith({
    stays: ["a.bin"],
    goes: ["d/b.bin"],
    firmware: ["a.bin -> c.bin", "c.bin", "d/b.bin"],
  });
  const tar = join(scratch(), "root.tar");
  await must("tar", ["-C", root, "-cf", tar, "."]);
  expect(await succeed(["prune", "--firmware", tar, "-o", tar, "--keep", "stays"])).toMatch(
    /firmware: 3 files.*-> 2 files/,
  );
  expect((await must("tar", ["-tf", tar])).match(/(?<=firmware\/).+/g).sort()).toEqual(["a.bin", "c.bin"]);
});
