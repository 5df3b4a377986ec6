import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { prune } from "../../src/index.ts";
import { withPackageOrImage } from "../../src/packages/files.ts";
import { listImage } from "../support/images.ts";
import { kmodtrim, succeed } from "../support/kmodtrim.ts";
import { buildRpm, installedRoot, rpmWith, strippedRpm } from "../support/rpm-and-pacman.ts";
import { copyOf, fixture, must, scratch, sh } from "../support/system.ts";
import { dumpTree, put } from "../support/tree.ts";

const DATABASE = "usr/lib/sysimage/rpm";
const KEEP = { keep: ["loop"] };
let stock;

beforeAll(async () => {
  stock = await installedRoot(await rpmWith("sqlite"));
});

async function expectKeptTrue(root, manager = stock.manager) {
  expect((await prune(root, KEEP)).warnings).toEqual([]);
  expect(await manager.complaints(await copyOf(root))).toBe("");
  expect(await manager.rpm(await copyOf(root), "-qs", "kernel-modules")).toMatch(/^not installed .*veth/m);
}

test("a whole restore gives the headers their bytes back", async () => {
  const root = await copyOf(stock.root);
  const headers = () => must("sqlite3", [join(root, DATABASE, "rpmdb.sqlite"), "SELECT hex(sha3(blob)) FROM Packages"]);
  const before = await headers();
  await prune(root, KEEP);
  expect(await headers()).not.toBe(before);
  await succeed(["restore", root, ...stock.from]);
  expect(await headers()).toBe(before);
});

test("the records of a prune outlast a rebuild of the database", async () => {
  const root = await copyOf(stock.root);
  await prune(root, KEEP);
  await must("rpmdb", ["--dbpath", join(root, DATABASE), "--rebuilddb"]);
  expect(await stock.manager.complaints(root)).toBe("");
  expect(await stock.manager.rpm(root, "-qs", "kernel-modules")).toMatch(/^not installed .*veth/m);
});

test("a module that two packages have leaves both, and comes back to both", async () => {
  const trees = { folder: scratch() };
  const path = `lib/modules/${stock.trees.version}/kernel/drivers/net/dummy.ko.xz`;
  await sh(
    `mkdir -p "$(dirname "$2")"; xz -dc "$1" | xz -1 --check=crc32 >"$2"`,
    join(stock.root, path),
    join(trees.folder, "vendor", path),
  );
  const root = await copyOf(stock.root);
  await stock.manager.rpm(root, "-i", "--replacefiles", await buildRpm(trees, "vendor"));
  const whole = await copyOf(root);
  await expectKeptTrue(root);
  await succeed(["restore", root, "--from", whole]);
  const states = (each) => stock.manager.rpm(each, "-qs", "kernel-core", "vendor");
  expect([await states(root), await stock.manager.complaints(root)]).toEqual([
    await states(whole),
    await stock.manager.complaints(whole),
  ]);
});

test("packages that have modules.order, but not a dependency, are refused", async () => {
  const [root, trees] = [await copyOf(stock.root), { folder: await copyOf(stock.trees.folder) }];
  await prune(root, KEEP);
  await sh(`rm -r "$1"/kernel-core/lib/modules/*/kernel`, trees.folder);
  const from = ["--from", await buildRpm(trees, "kernel-core"), "--from", stock.files[1]];
  expect(await kmodtrim(["restore", root, "bridge", ...from])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("bridge can't load without llc, stp"),
  });
});

test("a package that is only in the write-ahead log is read and kept true, and the change is that of one file", async () => {
  const root = await stock.manager.install([stock.base, stock.files[0]]);
  const [database, whole] = [root, await copyOf(stock.root)].map((each) => join(each, DATABASE, "rpmdb.sqlite"));
  const tables = (await must("sqlite3", [whole, "SELECT name FROM sqlite_master WHERE type = 'table'"])).match(
    /^[A-Z]\w+/gm,
  );
  const copies = tables.map(
    (table) => `DELETE FROM main.[${table}]; INSERT INTO main.[${table}] SELECT * FROM whole.[${table}];`,
  );
  await must("sqlite3", [database, ".dbconfig no_ckpt_on_close on", `ATTACH '${whole}' AS whole; ${copies.join(" ")}`]);
  await sh(`cp -a "$1/usr/lib/modules" "$2/usr/lib"`, stock.root, root);
  const before = readFileSync(database);
  expect(statSync(`${database}-wal`).size).toBeGreaterThan(0);

  await expectKeptTrue(root);
  expect(readFileSync(database).equals(before)).toBe(true);
  await succeed(["restore", root, "bridge", ...stock.from]);
  expect(await stock.manager.rpm(root, "-qs", "kernel-modules")).toMatch(/^normal .*bridge\.ko/m);
  expect(await stock.manager.complaints(root)).toBe("");
});

test.for([
  ["/var/lib/rpm", "ln -s ../../../var/lib/rpm usr/lib/sysimage/rpm"],
  ["/usr/share/rpm", "ln -s /usr/share/rpm var/lib/rpm; ln -s ../../share/rpm usr/lib/sysimage/rpm"],
  ["/usr/lib/sysimage/rpm", "mkdir var/lib/rpm; ln -sr usr/lib/sysimage/rpm/{*,.rpm.lock} var/lib/rpm"],
  ["/var/lib/rpm", "touch var/lib/rpm/Packages"],
  ["/root/.rpmdb", ""],
  ["/var/db/rpm", "mkdir etc/rpm; echo '%_dbpath %{_var}/db/rpm' >etc/rpm/macros.db"],
  ["/var/lib/rpm", "mkdir -p etc/dpkg var/lib/dpkg var/lib/pacman/local; touch var/lib/dpkg/status"],
])("a database in %s is found after: %s", async ([place, script]) => {
  const root = await copyOf(stock.root);
  await sh(`cd "$1"; mv ${DATABASE} db; mkdir -p "$(dirname ".$2")"; mv db ".$2"; ${script}`, root, place);
  await expectKeptTrue(root, await rpmWith("sqlite", place));
});

test.for([
  ["rm rpmdb.sqlite*; echo old >Packages", "Berkeley DB"],
  ["truncate -s 20K rpmdb.sqlite", "malformed"],
  ["echo text >rpmdb.sqlite", "no SQLite database"],
  ["echo work >rpmdb.sqlite-journal", "interrupted"],
  ["sqlite3 rpmdb.sqlite 'UPDATE Packages SET blob = substr(blob, 1, 99) WHERE hnum = 2'", "header is damaged"],
  ["rm rpmdb.sqlite*; yes RpmP | head -c 8192 >Packages.db || true", "Packages.db is"],
])("a database after `%s` is left alone, with a warning", async ([script, cause]) => {
  const root = await copyOf(stock.root);
  await sh(`cd "$1"; ${script}`, join(root, DATABASE));
  const [all, records] = [await dumpTree(root), await dumpTree(join(root, DATABASE))];
  await expect(prune(root, { ...KEEP, strict: true })).rejects.toMatchObject({ code: "strict" });
  expect(await dumpTree(root)).toBe(all);
  const { warnings } = await prune(root, { ...KEEP, dryRun: true });
  expect(warnings).toEqual([expect.stringMatching(`rpm's lists of files are not updated, as .*${cause}`)]);
  await prune(root, { ...KEEP, strict: true, accept: ["foreign-packages"] });
  expect(await dumpTree(join(root, DATABASE))).toBe(records);
});

test("with no sqlite3, the warning names it", async () => {
  const [root, bin] = [await copyOf(stock.root), scratch()];
  await sh(`for tool in depmod flock xz; do ln -s "$(command -v $tool)" "$1"; done`, bin);
  const { status, stderr } = await kmodtrim(["prune", root, "--keep", "loop"], { env: { PATH: bin } });
  expect({ status, stderr }).toEqual({ status: 0, stderr: expect.stringContaining("sqlite3 was not found") });
});

test.for([
  ["rpm's lock", ".rpm.lock", "perl", (path) => ["-e", LOCKER, path], ""],
  ["the open database", "rpmdb.sqlite", "sqlite3", (path) => [path], "SELECT count(*) FROM Packages;\n"],
])("a prune waits for %s, and a dry run doesn't", async ([, file, program, args, input]) => {
  const root = await copyOf(stock.root);
  const holder = spawn(program, args(join(root, DATABASE, file)));
  try {
    holder.stdin.write(input);
    await once(holder.stdout, "data");
    const { status, stderr } = await kmodtrim(["prune", root, "--keep", "loop"], {
      env: { KMODTRIM_LOCK_TIMEOUT: "0" },
    });
    expect({ status, stderr }).toEqual({
      status: 1,
      stderr: expect.stringContaining(`${file} is locked by process ${holder.pid}`),
    });
    await prune(root, { ...KEEP, dryRun: true });
  } finally {
    holder.stdin.end();
    await once(holder, "close");
  }
  await expectKeptTrue(root);
});

const LOCKER = `use Fcntl; open(my $file, "+<", $ARGV[0]) or die; $| = 1;
  fcntl($file, F_SETLK, my $lock = pack("s s x![q] q q i x32", F_WRLCK, 0, 0, 0, 0)) or die; print "held"; <STDIN>`;

describe("a .rpm", () => {
  const contents = (file) =>
    withPackageOrImage(file, { warn() {} }, async ({ name, image }) => ({
      name,
      files: Array.from(image.walk("/"), ([path, { type, target }]) => [
        path,
        target ?? (type === "file" && `${image.read(path)}`),
      ]),
    }));
  const expected = {
    name: "odd",
    files: [
      ["/opt", false],
      ["/opt/a b", "one"],
      ["/opt/hard", "one"],
      ["/opt/link", "a b"],
      ["/opt/z", "three"],
    ],
  };
  const trees = { folder: "" };

  beforeAll(async () => {
    trees.folder = scratch();
    put(join(trees.folder, "odd/opt"), { "a b": "one", link: { link: "a b" }, z: "three" });
    await sh(`cd "$1/odd/opt"; ln "a b" hard`, trees.folder);
  });

  test.for(["w1.gzdio", "w1.bzdio", "w1.xzdio", "w1.lzdio", "w1.zstdio", "w.ufdio"])(
    "is read with the payload %s",
    async (payload) => {
      expect(await contents(await buildRpm(trees, "odd", { payload }))).toEqual(expected);
    },
  );

  test("is read with the stripped archive of format 6, as rpm itself reads that", async () => {
    const file = strippedRpm(await buildRpm(trees, "odd", { payload: "w.ufdio" }), ["a b", "hard", "link", "z"]);
    const root = scratch();
    await stock.manager.rpm(root, "-i", "--noverify", "--nodigest", file);
    expect(await listImage(join(root, "opt"))).toEqual(await listImage(join(trees.folder, "odd/opt")));
    expect(await contents(file)).toEqual(expected);
  });

  test.for([
    ["cut in its header", (bytes) => bytes.subarray(0, 5000)],
    ["cut in its payload", (bytes) => bytes.subarray(0, -200)],
    ["changed in a file", (bytes) => Buffer.from(bytes.toString("latin1").replace("three", "THREE"), "latin1")],
  ])("is refused when it is %s", async ([, damage]) => {
    const file = await buildRpm(trees, "odd", { payload: "w.ufdio" });
    writeFileSync(file, damage(readFileSync(file)));
    await expect(contents(file)).rejects.toMatchObject({
      code: "damaged-image",
      message: expect.stringContaining(file),
    });
  });
});

test("what is Debian's alone refuses, and changes nothing", async () => {
  const root = await copyOf(stock.root);
  const before = await dumpTree(root);
  for (const args of [
    ["hook", "enable", "--filter", "--root", root],
    ["repack", join(await fixture("kernel12-cloud"), "kernel.deb"), "--for", root, "--dry-run"],
  ])
    expect(await kmodtrim(args)).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/works only on Debian.*rpm/),
    });
  expect(await dumpTree(root)).toBe(before);
});

test("a claim and the kernel hook, which never refused such a root, warn that they need dpkg", async () => {
  const root = await copyOf(stock.root);
  for (const args of [
    ["hook", "enable"],
    ["add", "bridge", "--owner", "acme"],
  ])
    expect(await kmodtrim([...args, "--root", root])).toMatchObject({
      status: 0,
      stderr: expect.stringMatching(/foreign-packages.*works only on Debian.*rpm/),
    });
});
