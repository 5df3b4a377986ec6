import { readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { identify } from "../../src/cves/map/binary.ts";
import { namedFiles } from "../../src/cves/map/named-files.ts";
import { treePaths } from "../../src/cves/map/tree-paths.ts";
import { Elf } from "../../src/modules/elf.ts";
import {
  archiveOf,
  BINARIES,
  binaryOf,
  buildFiles,
  cves,
  cvesJson,
  dataOf,
  FOLDER,
  folderOf,
  prunedRoot,
  sourceFolder,
  statusesOf,
  stockRoot,
  symbolsFolder,
} from "../support/cves.ts";
import { buildDeb } from "../support/dpkg.ts";
import { elfModule } from "../support/elf.ts";
import { scratch, sh } from "../support/system.ts";

const [P, U, R, N] = ["present", "unknown", "removed", "not-built"];

/** The files of a record, and its status by the stock, by the symbols, and by the symbols and the source. */
const RULES = [
  [["fs/xfs/xfs_buf.c"], R, R, R],
  [["drivers/net/tun.c"], R, R, R],
  [["./drivers/net/tun.c", "Documentation/tun.rst", "tools/testing/selftests/tun.c"], R, R, R],
  [["fs/xfs/quiet.c"], U, R, R],
  [["fs/ext4/inode.c"], P, P, P],
  [["mm/slab.c"], P, P, P],
  [["lib/xxhash.c"], U, P, P],
  [["init/main.c"], U, P, P],
  [["drivers/md/both.c"], P, P, P],
  [["fs/xfs/xfs_buf.c", "fs/ext4/inode.c"], P, P, P],
  [["fs/xfs/xfs_buf.c", "include/linux/mm.h"], U, P, P],
  [["fs/xfs/xfs_buf.c", "fs/xfs/xfs.h"], U, R, R],
  [["fs/xfs/xfs.h"], U, U, U],
  [["fs/xfs/xfs_buf.c", "fs/xfs/macros.h"], U, U, U],
  [["fs/xfs/xfs_buf.c", "fs/xfs/Kconfig"], U, U, U],
  [["fs/xfs/xfs_buf.c", "fs/xfs/renamed.c"], U, U, U],
  [["fs/xfs/xfs.c"], U, U, U],
  [["fs/xfs/xfs_buf.c", "fs/ntfs/file.c"], U, U, R],
  [["fs/ntfs/file.c"], U, U, N],
  [["fs/ntfs/ntfs.h"], U, U, N],
  [["arch/powerpc/mm/fault.c"], U, U, N],
  [["arch/x86/boot/main.c"], U, U, U],
  [["Documentation/tun.rst"], U, U, U],
  [[], U, U, U],
];
const ruleData = () => dataOf(RULES.map(([files]) => files));
const labelled = (statuses) => RULES.map(([files], index) => `${files}: ${statuses[index]}`);

test.for([
  ["the stock", 1, () => ["--from", stockRoot()]],
  ["the symbols", 2, () => ["--symbols", symbolsFolder()]],
  ["the symbols and the source", 3, () => ["--symbols", symbolsFolder(), "--source", sourceFolder()]],
])("each kind of file gets its status by %s", async ([, column, flags]) => {
  const report = await cvesJson(prunedRoot(), ruleData(), flags());
  expect(labelled(statusesOf(report))).toEqual(labelled(RULES.map((rule) => rule[column])));
  expect(report.warnings).toEqual([]);
});

test("packages and archives give what their folders give", async () => {
  const [root, data] = [prunedRoot(), ruleData()];
  const tree = await archiveOf(sourceFolder());
  const edit = (folder) => sh(`mkdir -p "$2/usr/src"; cp "$1" "$2/usr/src/linux-source-6.1.tar.xz"`, tree, folder);
  const source = await buildDeb("linux-source-6.1", "1", {}, { edit });
  const symbols = await buildDeb("linux-dbg", "1", buildFiles("usr/lib/debug/", { symbols: true }));
  const byPackages = await cvesJson(root, data, ["--symbols", symbols, "--source", source]);
  expect(statusesOf(byPackages)).toEqual(RULES.map((rule) => rule[3]));
  const byArchives = await cvesJson(root, data, ["--symbols", await archiveOf(symbolsFolder()), "--source", tree]);
  expect(byArchives).toEqual(byPackages);
  const stock = await buildDeb("linux-image", "1", buildFiles(""));
  expect(statusesOf(await cvesJson(root, data, ["--from", stock]))).toEqual(RULES.map((rule) => rule[1]));
});

test("a CVE names the modules that went, or those that stay", async () => {
  const data = dataOf([["fs/xfs/xfs_buf.c", "drivers/net/tun.c"], ["drivers/md/both.c"], ["include/linux/mm.h"]]);
  const { cves: judged } = (await cvesJson(prunedRoot(), data, ["--symbols", symbolsFolder()])).kernels[0];
  expect(judged.map(({ modules }) => modules)).toEqual([["tun", "xfs"], ["raid1"], ["vmlinux"]]);
});

test("a pruned image with no map clears nothing, and names the flags", async () => {
  const report = await cvesJson(prunedRoot(), dataOf([["drivers/net/tun.c"], ["fs/ext4/inode.c"]]));
  expect(statusesOf(report)).toEqual([U, P]);
  expect(report.warnings).toEqual([expect.stringMatching(/3 modules.*--from.*--symbols/)]);
});

test("a module's own path is no proof once a module that stays may have been split from it", async () => {
  const binaries = { vmlinux: {}, "drivers/hwmon/chip": {}, "drivers/hwmon/chip-core": {}, "drivers/hwmon/other": {} };
  const root = stockRoot({}, { binaries });
  for (const name of ["chip", "other"]) rmSync(join(root, FOLDER, `kernel/drivers/hwmon/${name}.ko`));
  const data = dataOf([["drivers/hwmon/chip.c"], ["drivers/hwmon/other.c"]]);
  expect(statusesOf(await cvesJson(root, data, ["--from", stockRoot({}, { binaries })]))).toEqual([U, R]);
});

test("a file that a compiler spelled from another folder is not cleared", async () => {
  const raid1 = { files: ["md/raid1.c", "both.c"] };
  const symbols = symbolsFolder({
    binaries: { ...BINARIES, "drivers/md/raid1": raid1, "drivers/net/tun": { files: ["tun.c"] } },
  });
  const data = dataOf(["md/raid1", "md/both", "net/tun", "md/raid10"].map((name) => [`drivers/${name}.c`]));
  const report = await cvesJson(prunedRoot(), data, ["--symbols", symbols, "--source", sourceFolder()]);
  expect(statusesOf(report)).toEqual([U, U, U, R]);
});

test("a build folder is read again once it has more line tables", async () => {
  const [root, data, env] = [prunedRoot(), dataOf([["drivers/net/tun.c"]]), { XDG_CACHE_HOME: scratch() }];
  const partial = symbolsFolder({ binaries: { ...BINARIES, "drivers/net/tun": { symbols: false } } });
  expect(statusesOf(await cvesJson(root, data, ["--symbols", partial], env))).toEqual([U]);
  expect(statusesOf(await cvesJson(root, data, ["--symbols", symbolsFolder()], env))).toEqual([R]);
});

test("two builds with no ID differ by their data too, but not by their symbols", () => {
  const idOf = (sections) => identify(new Elf(elfModule({ sections }), "a.ko"), "a.ko").id;
  const [one, other] = [Buffer.from("one"), Buffer.from("other")];
  expect(idOf({ ".rodata.str1.1": one })).not.toBe(idOf({ ".rodata.str1.1": other }));
  expect(idOf({ ".text": one, ".debug_line": other })).toBe(idOf({ ".text": one }));
});

test("a path straight after code is a whole string, and one in a sentence is not", () => {
  const named = namedFiles(Buffer.from("\x5d\xc3fs/a.c\0see fs/b.c\0", "latin1"));
  expect(Object.fromEntries(named)).toEqual({ "fs/a.c": true, "fs/b.c": false });
});

test("with no header among them, paths start above the drivers", () => {
  const paths = treePaths(["../kernel/drivers/a.c", "../kernel/kernel/b.c"]);
  expect([...paths.values()]).toEqual(["drivers/a.c", "kernel/b.c"]);
});

describe("another build", () => {
  const data = () => dataOf([["drivers/net/tun.c"]]);
  const rebuilt = (stem) => ({ binaries: { ...BINARIES, [stem]: { ...BINARIES[stem], build: "2" } } });

  test.for([
    ["one module", () => ["--symbols", symbolsFolder(rebuilt("fs/ext4/ext4"))], /ext4\.ko has another build ID/],
    ["vmlinux", () => ["--symbols", symbolsFolder(rebuilt("vmlinux"))], /vmlinuz-\S+ is not its vmlinux/],
    ["the release", () => ["--symbols", symbolsFolder({ release: "6.1.0-8-test" })], /is of 6\.1\.0-8-test, and/],
    ["the stock", () => ["--from", stockRoot({}, { build: "2" })], /--from \S+ is of another build/],
    ["the source's series", () => ["--symbols", symbolsFolder(), "--source", sourceFolder(3, 6)], /Linux 6\.6\.3/],
    ["the source's files", () => ["--symbols", symbolsFolder(), "--source", folderOf({ "fs/a.c": "" })], /lacks most/],
  ])("is refused where %s differs", async ([, flags, message]) => {
    expect(await cves(prunedRoot(), data(), flags())).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(message),
    });
  });

  test("is refused although the right one is cached, and a damaged cache is built again", async () => {
    const [root, env] = [prunedRoot(), { XDG_CACHE_HOME: scratch() }];
    const right = ["--symbols", await archiveOf(symbolsFolder())];
    const reads = async () =>
      (await cves(root, data(), [...right, "--debug"], env)).stderr.includes("the line tables of");
    expect([await reads(), await reads()]).toEqual([true, false]);
    const wrong = await cves(root, data(), ["--symbols", await archiveOf(symbolsFolder({ build: "2" }))], env);
    expect(wrong.stderr).toContain("is of another build");
    const cache = join(env.XDG_CACHE_HOME, "kmodtrim/cves-1");
    for (const name of readdirSync(cache)) writeFileSync(join(cache, name), "damaged");
    expect(statusesOf(await cvesJson(root, data(), right, env))).toEqual([R]);
  });
});

describe("where the map has a gap, no header and no unbuilt file is cleared", () => {
  const data = () => dataOf([["drivers/net/tun.c"], ["fs/xfs/xfs_buf.c", "fs/xfs/xfs.h"], ["fs/ntfs/file.c"]]);
  const { vmlinux, "drivers/md/raid10": raid10, ...rest } = BINARIES;
  const own = (name, options) => ({ [`${FOLDER}/updates/${name}.ko`]: binaryOf(name, { build: "own", ...options }) });

  test.for([
    ["symbols with no vmlinux", {}, { binaries: { ...rest, "drivers/md/raid10": raid10 } }, [R, U, U], "cves-unmapped"],
    ["symbols that lack a module", {}, { binaries: { ...rest, vmlinux } }, [R, U, U], "cves-unmapped"],
    ["a vendor's module", own("acme"), {}, [R, U, U], "cves-foreign-module"],
    ["one that names a file", own("acme", { strings: ["/src/acme/tun.c"] }), {}, [U, U, U], "cves-foreign-module"],
    ["one that is named after it", own("acme_tun"), {}, [U, U, U], "cves-foreign-module"],
    ["a new build of a removed module", own("tun"), {}, [P, U, U], "cves-foreign-module"],
    ["emlog", own("emlog"), {}, [R, R, N], undefined],
  ])("%s", async ([, files, symbols, statuses, code]) => {
    const flags = ["--symbols", symbolsFolder(symbols), "--source", sourceFolder()];
    const report = await cvesJson(prunedRoot(files), data(), flags);
    expect([statusesOf(report), report.warningCodes]).toEqual([statuses, code ? [code] : []]);
  });

  test("a file that may be shared with what has no symbols is not removed", async () => {
    const xfs = { files: [...BINARIES["fs/xfs/xfs"].files, "mm/slab.c"] };
    const symbols = symbolsFolder({
      binaries: { "fs/ext4/ext4": BINARIES["fs/ext4/ext4"], "fs/xfs/xfs": xfs, "drivers/md/raid10": raid10 },
    });
    const records = dataOf([["mm/slab.c"], ["drivers/md/raid10.c"], ["fs/xfs/quiet.c"]]);
    expect(statusesOf(await cvesJson(prunedRoot(), records, ["--symbols", symbols]))).toEqual([P, U, R]);
  });

  test("the source of another release", async () => {
    const report = await cvesJson(prunedRoot(), data(), ["--symbols", symbolsFolder(), "--source", sourceFolder(99)]);
    expect([statusesOf(report), report.warningCodes]).toEqual([[R, R, U], ["cves-unmapped"]]);
  });
});

test.for([
  ["stripped modules as symbols", async () => ["--symbols", stockRoot()], /no vmlinux or module with DWARF/],
  ["a text", async () => ["--symbols", join(sourceFolder(), "Makefile")], /no folder, tar or Debian package/],
  ["a source with no symbols", async () => ["--source", sourceFolder()], /give --symbols too/],
  ["a missing path", async () => ["--from", "/nowhere/kernel.deb"], /kernel\.deb: no such file/],
  [
    "a cut archive",
    async () => ["--symbols", await sh(`truncate -s -60 "$1"; printf %s "$1"`, await archiveOf(symbolsFolder()))],
    /damaged or truncated/,
  ],
])("%s is refused", async ([, flags, message]) => {
  const { status, stderr } = await cves(prunedRoot(), dataOf([["fs/a.c"]]), await flags());
  expect([status > 0, stderr]).toEqual([true, expect.stringMatching(message)]);
});

test.for([
  [["/usr/src/kernel/include/linux/a.h", "/usr/src/kernel/kernel/b.c", "/usr/src/kernel/tools/include/linux/c.h"]],
  [["../linux/include/linux/a.h", "../linux/mm/../kernel/b.c", "../linux/tools/include/linux/c.h"]],
  [["./include/linux/a.h", "/build/linux-6.1/kernel/b.c", "tools/include/linux/c.h"]],
])("the paths %j start at the source's top", ([paths]) => {
  expect([...treePaths(paths).values()]).toEqual(["include/linux/a.h", "kernel/b.c", "tools/include/linux/c.h"]);
});
