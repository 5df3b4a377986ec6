import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync, watch } from "node:fs";
import { join } from "node:path";
import { describe, expect, test, vi } from "vitest";
import { prune } from "../../src/index.ts";
import { DISTRIBUTIONS, distribution } from "../support/apk-opkg.ts";
import { KERNEL_PACKAGE, packagedRoot } from "../support/dpkg.ts";
import { KMODTRIM, kernelVersion, kmodtrim, LSMOD, realRoot, succeed } from "../support/kmodtrim.ts";
import { checkout, copyOf, inTestAll, must, run, scratch, sh } from "../support/system.ts";
import { dumpTree, VERSION } from "../support/tree.ts";

const MODULES = {
  "kernel/a.ko": { softdep: "pre: fs-b" },
  "kernel/b.ko": { alias: "fs-b" },
  "kernel/x/c.ko": { depends: ["a"] },
  "kernel/x/d.ko": {},
  "kernel/y/z/e.ko": {},
};
const SOURCE_DATE_EPOCH = "1700000000";

/** Runs kmodtrim on a fresh copy with a fault at each write in turn, until it has no more writes. Gives their number. */
async function atEveryWrite(image, fault, args, inspect) {
  for (let at = 1; ; at++) {
    const copy = await copyOf(image);
    const env = { FAULT: fault, FAULT_AT: String(at), SOURCE_DATE_EPOCH, TMPDIR: scratch() };
    const result = await run(
      process.execPath,
      ["-r", join(checkout, "test/support/fault.cjs"), KMODTRIM, ...args(copy)],
      { env },
    );
    if (!result.stderr.includes("FAULT")) return at - 1;
    if (fault === "full" && result.status !== 0)
      expect(result.stderr, `write ${at}`).toMatch(/^kmodtrim: .*no space left/m);
    await inspect(copy, `write ${at}`);
  }
}

describe("with a fault at any write", () => {
  test.for(["kill", ...inTestAll("full")])(
    "%s: every file of a folder is old or new and whole, and a rerun ends as an unbroken run does",
    async (fault) => {
      const root = await packagedRoot(MODULES, { files: { "var/lib/kmodtrim/claims/app": "b\n" } });
      const finished = await copyOf(root);
      await prune(finished, { keep: ["a"] });
      const [before, after] = [await dumpTree(root), await dumpTree(finished)];
      const whole = new Set([...before.split("\n"), ...after.split("\n")]);

      const writes = await atEveryWrite(
        root,
        fault,
        (copy) => ["prune", copy, "--keep", "a"],
        async (copy, where) => {
          const lines = (await dumpTree(copy)).split("\n");
          expect(
            lines.filter((line) => !whole.has(line) && !(fault === "kill" && line.includes(".kmodtrim-new"))),
            where,
          ).toEqual([]);
          expect(await must("modprobe", ["-d", copy, "-S", VERSION, "--show-depends", "a"]), where).toMatch(
            /b\.ko.*a\.ko/s,
          );
          await prune(copy, { keep: ["a"] });
          expect(await dumpTree(copy), where).toBe(after);
        },
      );
      expect(writes).toBeGreaterThan(40);
    },
  );

  test.for(inTestAll(...DISTRIBUTIONS))(
    "kill: a rerun leaves the records of %s as an unbroken run does",
    async (name) => {
      const { root } = await distribution(name);
      const finished = await copyOf(root);
      await prune(finished, { keep: ["wanted"] });
      const after = await dumpTree(finished);
      const writes = await atEveryWrite(
        root,
        "kill",
        (copy) => ["prune", copy, "--keep", "wanted"],
        async (copy, where) => {
          await prune(copy, { keep: ["wanted"] });
          expect(await dumpTree(copy), where).toBe(after);
        },
      );
      expect(writes).toBeGreaterThan(12);
    },
  );

  test.for(["kill", "full"])(
    "%s: a tar is the old one or the new one, and a rerun leaves nothing else",
    async (fault) => {
      const tar = join(scratch(), "root.tar");
      await must("tar", ["-C", await packagedRoot(MODULES), "-cf", tar, "."]);
      const args = (image) => ["prune", image, "--keep", "a", "-o", image];
      const finished = await copyOf(tar);
      await succeed(args(finished), { env: { SOURCE_DATE_EPOCH } });
      const [before, after] = [readFileSync(tar), readFileSync(finished)];

      const writes = await atEveryWrite(tar, fault, args, async (copy, where) => {
        expect(
          [before, after].some((bytes) => bytes.equals(readFileSync(copy))),
          where,
        ).toBe(true);
        vi.stubEnv("SOURCE_DATE_EPOCH", SOURCE_DATE_EPOCH);
        await prune(copy, { keep: ["a"], output: copy }).finally(() => vi.unstubAllEnvs());
        expect([readFileSync(copy).equals(after), readdirSync(join(copy, ".."))], where).toEqual([true, ["image"]]);
      });
      expect(writes).toBeGreaterThan(8);
    },
  );
});

test("on a disk that is really full, nothing changes", async () => {
  const [root, disk] = [await packagedRoot(MODULES), scratch()];
  const script = `mount -t tmpfs -o size=256k none "$2"; cp -a "$1/." "$2"; cat /dev/zero >"$2/filler" 2>/dev/null
    "$3" prune "$2" --keep a 2>&1; rm "$2/filler"; diff -r "$1" "$2" && echo unchanged`;
  expect(await must("unshare", ["--mount", "sh", "-c", script, "sh", root, disk, KMODTRIM])).toMatch(
    /^kmodtrim: .*no space left.*\nunchanged\n$/,
  );
});

test("all content is synced before the first rename, and every rename before the first removal", async () => {
  const root = await packagedRoot(MODULES);
  const trace = join(scratch(), "trace");
  await must("strace", [
    "-f",
    "-y",
    "-o",
    trace,
    "-e",
    "trace=/^(fsync|rename|unlink|rmdir)",
    KMODTRIM,
    "prune",
    root,
    "--keep",
    "a",
    "--unregister",
    KERNEL_PACKAGE,
    "--force",
  ]);
  const letter = (call) =>
    call.includes("fsync(") ? (call.includes("kmodtrim-new") ? "c" : "f") : call.includes("rename") ? "r" : "u";
  const calls = readFileSync(trace, "utf8")
    .split("\n")
    .filter((line) => line.includes(root) && !line.includes("ENOENT"));
  const order = calls.map(letter).join("");
  expect(order).toMatch(/^c+f*(r+f)+u+$/);
  expect(order.match(/c/g)).toHaveLength(order.match(/r/g).length);
});

test("SIGKILL on a real root loses no needed module, blocks nobody, and a rerun finishes the job", async () => {
  const args = (root) => ["prune", root, "--lsmod", LSMOD];
  const state = async (root) =>
    (await dumpTree(join(root, "usr/lib/modules"))) +
    (await dumpTree(join(root, "var/lib/dpkg"))) +
    (await dumpTree(join(root, "var/lib/kmodtrim")));
  const finished = await realRoot();
  const kept = JSON.parse(await succeed([...args(finished), "--json"])).kernels[0].keep;
  const expected = await state(finished);
  const folder = `lib/modules/${kernelVersion(finished)}`;

  // While it stages the index, while it renames dpkg's files, and amid the removals.
  for (const [watched, name] of [
    [folder, ".modules.alias.kmodtrim-new"],
    ["var/lib/dpkg", "status"],
    [`${folder}/kernel/crypto`, "aegis128.ko"],
  ]) {
    const root = await realRoot();
    const child = spawn(KMODTRIM, args(root), { env: { ...process.env, TMPDIR: scratch() } });
    const watcher = watch(join(root, watched), (_, changed) => changed === name && child.kill("SIGKILL"));
    expect(await once(child, "exit")).toEqual([null, "SIGKILL"]);
    watcher.close();
    expect(kept.filter(({ path }) => !existsSync(join(root, folder, path)))).toEqual([]);
    expect(await must("dpkg", [`--root=${root}`, "--audit"])).toBe("");
    await succeed(args(root));
    expect(await state(root)).toBe(expected);
  }
});

test("commands at once on one image take turns", async () => {
  const root = await packagedRoot(MODULES);
  const tar = `${root}.tar`;
  await must("tar", ["-C", root, "-cf", tar, "."]);
  const results = await Promise.all([
    ...["a", "b", "x/"].map((name) => kmodtrim(["prune", tar, "--keep", `x/,${name}`, "-o", tar])),
    ...["a", "b", "a"].flatMap((name) => [
      kmodtrim(["prune", root, "--keep", `c,${name}`]),
      kmodtrim(["add", name, "--root", root]),
    ]),
  ]);
  expect(results.map(({ status, stderr }) => [status, stderr])).toEqual(Array(9).fill([0, ""]));
  expect(JSON.parse(await must("tar", ["-xOf", tar, "./var/lib/kmodtrim/selection.json"])).keep).toEqual([
    "a",
    "b",
    "x/",
  ]);
  expect(await sh(`grep -v '#' "$1"/lib/modules/*/modules.active`, root)).toBe("a:2\nb:1\n");
  expect((await prune(root)).outcome).toBe("unchanged");
});
