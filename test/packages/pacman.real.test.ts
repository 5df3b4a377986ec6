import { existsSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { prune } from "../../src/index.ts";
import { withPackagedImage } from "../../src/operations/packaged-image.ts";
import { keptNames, kmodtrim, succeed } from "../support/kmodtrim.ts";
import { buildPacman, installedRoot, pacmanWith } from "../support/rpm-and-pacman.ts";
import { copyOf, inTestAll, sh } from "../support/system.ts";
import { dumpTree, put } from "../support/tree.ts";

const KEEP = { keep: ["loop"] };
const CORE = "var/lib/pacman/local/kernel-core-6.1-1";
let stock;
let pruned;

beforeAll(async () => {
  stock = await installedRoot(pacmanWith());
  pruned = await copyOf(stock.root);
  await prune(pruned, KEEP);
});

test("a whole restore gives the list its bytes back, and pacman finds each file in it", async () => {
  const root = await copyOf(pruned);
  await succeed(["restore", root, ...stock.from]);
  expect(readFileSync(join(root, CORE, "files"), "utf8")).toBe(readFileSync(join(stock.root, CORE, "files"), "utf8"));
  const totals = async (each) => (await stock.manager.pacman(each, "-Qkk")).stdout;
  expect(await totals(root)).toBe(await totals(stock.root));
});

test.for(["xz", ...inTestAll("gz", "bz2", "")])("restore takes a .pkg.tar with the ending '%s'", async (ending) => {
  const root = await copyOf(pruned);
  await succeed(["restore", root, "veth", "--from", await buildPacman(stock.trees, "kernel-modules", { ending })]);
  const { stdout } = await stock.manager.pacman(
    root,
    "-Qo",
    join(root, stock.folder, "kernel/drivers/net/veth.ko.zst"),
  );
  expect([stdout, await stock.manager.complaints(root)]).toEqual([expect.stringContaining("kernel-modules"), ""]);
});

test("the hint names a package that is in pacman's cache", async () => {
  const root = await copyOf(pruned);
  const cached = `var/cache/pacman/pkg/${basename(stock.files[0])}`;
  put(root, { [cached]: "", [`${cached}.sig`]: "" });
  expect((await kmodtrim(["why", root, "dummy"])).stdout).toContain(`dummy --from ${root}/${cached}\n`);
});

test("DBPath moves the database, whose lists are no evidence, and NoExtract explains a missing module", async () => {
  const manager = pacmanWith("/opt/pacmandb", "NoExtract = usr/lib/modules/*/net/[dv]*.zst !*/du*");
  const root = await manager.install([stock.base, ...stock.files]);
  expect(await keptNames(root, "--keep", "loop")).toEqual(["loop"]);
  expect((await kmodtrim(["check", root])).stdout).not.toContain("pacman lists");
  expect((await kmodtrim(["why", root, "veth", "--keep", "loop"])).stdout).toContain(
    "pacman's NoExtract at /etc/pacman.conf:5",
  );
  expect((await prune(root, KEEP)).warnings).toEqual([]);
  expect(await manager.complaints(root)).toBe("");
});

test("pacman can't run while kmodtrim does, nor kmodtrim while pacman's lock is there", async () => {
  const root = await copyOf(stock.root);
  const lock = join(root, "var/lib/pacman/db.lck");
  const removal = await withPackagedImage(root, { warn() {} }, () =>
    stock.manager.pacman(root, "-R", "kernel-modules"),
  );
  expect([removal.stderr, existsSync(lock)]).toEqual([expect.stringContaining("unable to lock database"), false]);

  put(root, { "var/lib/pacman/db.lck": "" });
  const before = await dumpTree(root);
  const { status, stderr } = await kmodtrim(["prune", root, "--keep", "loop"], { env: { KMODTRIM_LOCK_TIMEOUT: "0" } });
  expect([status, stderr, await dumpTree(root)]).toEqual([1, expect.stringContaining(`${lock} exists`), before]);
});

test.for([
  ["truncate -s 100 mtree", "mtree is damaged"],
  ["truncate -s 100 files", "files is damaged"],
  ["rm files", "has no list of files"],
])("a database after `%s` is left alone, with a warning", async ([script, cause]) => {
  const root = await copyOf(stock.root);
  await sh(`cd "$1"; ${script}`, join(root, CORE));
  const before = await dumpTree(join(root, "var/lib/pacman"));
  expect((await prune(root, KEEP)).warnings).toEqual([
    expect.stringMatching(`pacman's lists .* local/kernel-core-6.1-1.${cause}`),
  ]);
  expect(await dumpTree(join(root, "var/lib/pacman"))).toBe(before);
});
