import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { withImage } from "../../src/image/open.ts";
import { loadCatalog } from "../../src/modules/catalog.ts";
import { chooseKernels } from "../../src/modules/kernels.ts";
import { admitsTooLarge } from "../../src/modules/stated-size.ts";
import { indexLength, StoredIndex } from "../../src/modules/stored-index.ts";
import { checkImage } from "../../src/operations/check.ts";
import { planImage } from "../../src/operations/plan.ts";
import { pruneImage } from "../../src/operations/prune.ts";
import { parseBinaryIndex } from "../../src/verify/check/binary-index.ts";
import { elfModule } from "../support/elf.ts";
import { hostFile, namesOf } from "../support/hardware.ts";
import { copyOf, must } from "../support/system.ts";
import { addKernel, dumpTree, put, smallRoot, VERSION } from "../support/tree.ts";

const FOLDER = `lib/modules/${VERSION}`;
const warn = () => {};
const index = (root, name) => readFileSync(join(root, FOLDER, `modules.${name}`), "latin1");
const keptPaths = ({ kernels }) => kernels[0].keep.map(({ path }) => path);
const catalogOf = (root) => withImage(root, { warn }, (image) => loadCatalog(image, chooseKernels(image)[0], warn));

describe("an index that disagrees with the disk", async () => {
  // More modules than the sample takes, with indexes as dense as a real kernel's.
  const modules = Object.fromEntries(
    Array.from({ length: 100 }, (_, n) => [
      `kernel/a_module_with_the_number_${n}.ko`,
      { alias: [`pci:v${n}d*`, `fs-kind${n}`], depends: n % 2 ? ["a_module_with_the_number_0"] : [] },
    ]),
  );
  modules["kernel/a_module_with_the_number_98.ko"].softdep = "pre: fs-kind2";
  const sound = await smallRoot(modules);
  const other = await smallRoot({ "kernel/x.ko": { alias: "fs-kind97", softdep: "pre: y" }, "kernel/y.ko": {} });
  const few = await smallRoot(Object.fromEntries(Object.entries(modules).slice(0, 2)));
  const copied = (from, ...names) =>
    Object.fromEntries(names.map((name) => [name, readFileSync(join(from, FOLDER, `modules.${name}`))]));
  const withoutLast = (name) => index(sound, name).replace(/.*\n$/, "");

  test("a sound one is trusted with no module opened", () =>
    withImage(sound, { warn }, async (image) => {
      const catalog = await loadCatalog(image, chooseKernels(image)[0], warn);
      expect(await new StoredIndex(image, catalog, [...catalog.modules.values()]).verdict()).toBe("sound");
    }));

  test.each([
    ["empty aliases", { alias: "" }],
    ["empty aliases, the binary index too", { alias: "", "alias.bin": "" }],
    ["aliases cut in a line", { alias: index(sound, "alias").slice(0, 500) }],
    ["aliases cut after a line", { alias: withoutLast("alias") }],
    ["aliases less one line", { alias: index(sound, "alias").replace(/.*kind97.*\n/, "") }],
    ["aliases that a crash left as zeros", { alias: Buffer.alloc(index(sound, "alias").length) }],
    ["another kernel's aliases", copied(other, "alias", "alias.bin")],
    ["the aliases of a pruned copy", copied(few, "alias", "alias.bin")],
    ["empty symbols", { symbols: "" }],
    ["symbols cut after a line", { symbols: withoutLast("symbols") }],
    ["another kernel's symbols", copied(other, "symbols", "symbols.bin")],
    ["another kernel's soft dependencies", copied(other, "softdep")],
    ["soft dependencies cut in a line", { softdep: index(sound, "softdep").slice(0, -4) }],
    ["stripped dependencies", { dep: index(sound, "dep").replace(/:.*/g, ":") }],
    ["stripped dependencies, and no binary index", { dep: index(sound, "dep").replace(/:.*/g, ":"), "dep.bin": "" }],
  ])("%s", async (_, damage) => {
    const root = await copyOf(sound);
    put(root, Object.fromEntries(Object.entries(damage).map(([name, text]) => [`${FOLDER}/modules.${name}`, text])));
    expect((await catalogOf(root)).wasStale).toBe(true);
    const keep = ["fs-kind97", "fs-kind98", "symbol:a_module_with_the_number_4_symbol"];
    expect(namesOf(await planImage(root, { keep })).map((name) => name.split("_").at(-1))).toEqual([
      "0",
      "2",
      "4",
      "97",
      "98",
    ]);
  });

  test("text indexes with no binary ones, as BusyBox has them, are not stale", async () => {
    const root = await copyOf(sound);
    for (const name of ["dep", "alias", "symbols"]) rmSync(join(root, FOLDER, `modules.${name}.bin`));
    expect((await catalogOf(root)).wasStale).toBe(false);
  });

  test("a binary index is measured as it is read", () => {
    const bytes = readFileSync(join(sound, FOLDER, "modules.alias.bin"));
    const pairs = parseBinaryIndex(bytes);
    const total = (side) => pairs.reduce((sum, pair) => sum + pair[side].length, 0);
    expect(indexLength(bytes)).toEqual({ entries: 200, keyBytes: total(0), valueBytes: total(1) });
    expect(indexLength(bytes.subarray(0, -1))).toBeUndefined();
  });
});

test("a module stays under the name that lsmod shows, whatever its file is called", async () => {
  const root = await smallRoot({
    "kernel/dummy.ko": {},
    "kernel/other.ko": {},
    "updates/dkms/nvidia-current.ko": { name: "nvidia" },
  });
  renameSync(join(root, FOLDER, "kernel/dummy.ko"), join(root, FOLDER, "kernel/vendor_net.ko"));
  const user = elfModule({
    info: ["depends=nvidia", `vermagic=${VERSION} SMP mod_unload `],
    imports: ["nvidia_current_symbol"],
  });
  put(root, { [`${FOLDER}/updates/dkms/user.ko`]: user });
  const result = await pruneImage(root, { lsmod: [hostFile("lsmod", "dummy\nnvidia\nuser\n")] });
  expect([namesOf(result), result.warnings]).toEqual([["nvidia_current", "user", "vendor_net"], []]);
  expect(await pruneImage(root, {})).toMatchObject({ outcome: "unchanged", warnings: [] });
  expect((await checkImage(root)).findings).toEqual([]);
});

describe("an external folder of depmod.d", () => {
  const external = (ending = "") => {
    const bytes = elfModule({
      info: ["alias=fs-far", `vermagic=${VERSION} SMP mod_unload `],
      imports: ["base_symbol"],
    });
    return ending ? gzipSync(bytes) : bytes;
  };
  const rootWith = async (config, files) => {
    const root = await smallRoot({ "kernel/a.ko": {}, "kernel/base.ko": {}, "kernel/twin.ko": {} });
    put(root, { "etc/depmod.d/x.conf": config, ...files });
    return root;
  };

  test.each(["", ".gz"])("is indexed by its path in the image, and stays whole (.ko%s)", async (ending) => {
    const root = await rootWith("external * /opt/mods/\n", { [`opt/mods/sub/far.ko${ending}`]: external(ending) });
    const line = `/opt/mods/sub/far.ko${ending}: kernel/base.ko`;
    expect((await pruneImage(root, { keep: ["a"] })).warnings).toEqual([]);
    expect(index(root, "dep").trim().split("\n").sort()).toEqual([line, "kernel/a.ko:", "kernel/base.ko:"]);
    expect(await must("modprobe", ["-d", root, "-S", VERSION, "-C", "/dev/null", "-R", "fs-far"])).toBe("far\n");
    expect(index(root, "dep.bin")).toContain(`${line}\0`);
    const before = await dumpTree(root);
    expect((await pruneImage(root, { keep: ["a"] })).outcome).toBe("unchanged");
    expect(await dumpTree(root)).toBe(before);
    expect((await checkImage(root)).findings).toEqual([]);
  });

  test.each([
    ["search external built-in\nexternal ^6[.]1 /opt/mods\n", "/opt/mods/twin.ko"],
    ["search built-in external\nexternal * /opt/mods\n", "kernel/twin.ko"],
    ["search external built-in\nexternal ^5[.] /opt/mods\n", "kernel/twin.ko"],
    ["search external built-in\nexternal * /../../opt/mods\nexternal ( /opt/mods\n", "kernel/twin.ko"],
  ])("ranks as %j says", async (config, winner) => {
    const root = await rootWith(config, { "opt/mods/twin.ko": external() });
    await pruneImage(root, { keep: ["twin"] });
    expect(index(root, "dep").match(/^.*twin.ko(?=:)/gm)).toEqual([winner]);
    expect(existsSync(join(root, "opt/mods/twin.ko"))).toBe(true);
  });
});

test("the module that DKMS overrides stays with all that it needs, so that it loads once the override is gone", async () => {
  const root = await smallRoot({
    "kernel/x.ko": { depends: ["old"], softdep: "pre: soft" },
    "kernel/old.ko": { depends: ["older"] },
    "kernel/older.ko": {},
    "kernel/soft.ko": {},
    "kernel/y.ko": {},
    "updates/dkms/x.ko": {},
    "updates/dkms/y.ko": {},
  });
  const kept = ["kernel/old.ko", "kernel/older.ko", "kernel/soft.ko", "kernel/x.ko", "updates/dkms/x.ko"];
  expect(keptPaths(await pruneImage(root, { keep: ["x"] }))).toEqual(kept);
  expect(index(root, "dep")).not.toContain("kernel/x.ko");
  expect((await pruneImage(root, {})).outcome).toBe("unchanged");
  rmSync(join(root, FOLDER, "updates"), { recursive: true });
  await must("depmod", ["-b", root, VERSION]);
  expect((await checkImage(root)).findings).toEqual([]);
});

test("what DKMS left of a purged kernel is no kernel, unless it is all that there is", async () => {
  const root = await smallRoot({ "kernel/a.ko": {}, "kernel/b.ko": {} });
  await addKernel(root, { "updates/dkms/zfs.ko": {} }, { version: "5.10.0" });
  for (const name of ["order", "builtin", "builtin.modinfo"]) rmSync(join(root, `lib/modules/5.10.0/modules.${name}`));
  const before = await dumpTree(join(root, "lib/modules/5.10.0"));
  const result = await pruneImage(root, { lsmod: [hostFile("lsmod", "a\n")] });
  expect(result).toMatchObject({ kernels: [{ version: VERSION }], warnings: [] });
  expect(await dumpTree(join(root, "lib/modules/5.10.0"))).toBe(before);
  rmSync(join(root, FOLDER), { recursive: true });
  expect(namesOf(await planImage(root, { keep: ["zfs"], reset: true }))).toEqual(["zfs"]);
});

describe("a module that says it unpacks to more than the limit", () => {
  const stream = execFileSync("xz", ["-c0"], { input: Buffer.alloc(2 ** 22) });
  /** The first stream is damaged, so that unpacking would call it corrupt instead. */
  const bomb = () => Buffer.concat([...Array(257).fill(stream), Buffer.alloc(8)]).fill(0xff, 30, 60);

  test.each([true, false])("is refused before anything unpacks it (indexed: %s)", async (isIndexed) => {
    const root = await smallRoot({ "kernel/a.ko.xz": {}, "kernel/b.ko.xz": {} }, { index: isIndexed });
    put(root, { [`${FOLDER}/kernel/a.ko.xz`]: bomb() });
    await expect(planImage(root, { keep: ["a", "b"] })).rejects.toFailWith(/a.ko.xz .* the limit of 1024 MiB/);
  });

  test.each([
    ["gzip", Buffer.concat([Buffer.from("1f8b", "hex"), Buffer.alloc(3e6), Buffer.from("00000080", "hex")]), true],
    ["gzip, cut short", Buffer.concat([Buffer.from("1f8b", "hex"), Buffer.alloc(99, 0xff)]), false],
    ["xz, at the limit", Buffer.concat(Array(256).fill(stream)), false],
    ["zstd, by its runs", Buffer.from(`28b52ffd0058${"02001000".repeat(8193)}010000`, "hex"), true],
    ["zstd", Buffer.concat([Buffer.from("28b52ffd845800000080", "hex")], 40), true],
    ["zstd from a pipe", Buffer.concat([Buffer.from("28b52ffd0458010000ff", "hex")], 40), false],
  ])("in %s", (_, bytes, expected) => expect(admitsTooLarge(bytes)).toBe(expected));
});
