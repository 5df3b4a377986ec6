import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { prune } from "../../src/index.ts";
import { buildDeb, KERNEL_PACKAGE, packagedRoot } from "../support/dpkg.ts";
import { keptNames, kmodtrim, succeed } from "../support/kmodtrim.ts";
import { copyOf, must, sh } from "../support/system.ts";
import { addKernel, dumpTree, put, VERSION } from "../support/tree.ts";

const MODULES = {
  "kernel/a.ko": {},
  "kernel/net/b.ko": { depends: ["c"], softdep: "pre: d" },
  "kernel/net/c.ko": {},
  "kernel/d.ko": {},
  "kernel/e.ko": {},
};
const read = (root, path) => readFileSync(join(root, "var/lib/dpkg", path), "latin1");
const listedModules = (root, ending) =>
  read(root, `info/${KERNEL_PACKAGE}.${ending}`)
    .match(/kernel\/.*/g)
    .sort();

describe("a prune", () => {
  test("drops from the lists what it removes, and what was missing before", async () => {
    const root = await packagedRoot(MODULES);
    rmSync(join(root, "lib/modules", VERSION, "kernel/e.ko"));
    await prune(root, { keep: ["a"] });
    expect([listedModules(root, "list"), listedModules(root, "md5sums")]).toEqual([["kernel/a.ko"], ["kernel/a.ko"]]);
  });

  test("updates the sum of an index that the package owns", async () => {
    const root = await packagedRoot(MODULES);
    await sh(
      `cd "$1"; echo "/$3" >>"$2.list"; md5sum "$3" >>"$2.md5sums"`,
      root,
      `var/lib/dpkg/info/${KERNEL_PACKAGE}`,
      `lib/modules/${VERSION}/modules.dep`,
    );
    await prune(root, { keep: ["a"] });
    expect(await must("md5sum", ["-c", `var/lib/dpkg/info/${KERNEL_PACKAGE}.md5sums`], { cwd: root })).toContain(
      "modules.dep: OK",
    );
  });

  test("waits for dpkg's lock, and names who holds it", async () => {
    const root = await packagedRoot(MODULES);
    const deb = await buildDeb("slow", "1", { "DEBIAN/postinst": "#!/bin/sh\necho holding; read -r _ || true\n" });
    const dpkg = spawn("dpkg", [
      `--root=${root}`,
      "--log=/dev/null",
      "--force-script-chrootless",
      "--force-bad-path",
      "--force-not-root",
      "-i",
      deb,
    ]);
    for await (const chunk of dpkg.stdout.iterator({ destroyOnReturn: false })) if (chunk.includes("holding")) break;
    const refused = await kmodtrim(["prune", root, "--keep", "a"], { env: { KMODTRIM_LOCK_TIMEOUT: "0" } });
    expect(refused).toMatchObject({
      status: 1,
      stderr: expect.stringContaining(`lock-frontend is locked by process ${dpkg.pid} (dpkg)`),
    });

    const waiting = spawn(process.execPath, ["dist/kmodtrim.cjs", "prune", root, "--keep", "a"]);
    expect(String(await once(waiting.stderr, "data"))).toContain("waiting");
    dpkg.stdin.end();
    expect(await once(waiting, "exit")).toEqual([0, null]);
    expect(read(root, "status")).toMatch(/X-Kmodtrim-Pruned: yes.*Package: slow\nStatus: install ok installed/s);
  });
});

describe("--unregister", () => {
  test("removes one stanza and its records, with a backup, and leaves the kept files", async () => {
    const root = await packagedRoot(MODULES);
    put(root, { "var/lib/dpkg/triggers/File": `/x base\n/y ${KERNEL_PACKAGE}/noawait\n` });
    const before = read(root, "status");
    const options = { keep: ["a"], unregister: KERNEL_PACKAGE, force: true };
    expect((await prune(root, options)).warnings).toEqual([expect.stringContaining("linux-image-amd64 depends on")]);
    expect(read(root, "status")).toBe(before.replace(new RegExp(`Package: ${KERNEL_PACKAGE}\n.*?\n\n`, "s"), ""));
    expect([read(root, "status-old"), read(root, "triggers/File")]).toEqual([before, "/x base\n"]);
    expect(readdirSync(join(root, "var/lib/dpkg/info"))).toEqual(["base.list", "linux-image-amd64.list"]);
    expect(await keptNames(root)).toEqual(["a"]);
    expect((await prune(root, options)).outcome).toBe("unchanged");
  });

  test("needs no --force where another package meets the dependency", async () => {
    const root = await packagedRoot(MODULES);
    put(root, {
      "var/lib/dpkg/status": read(root, "status")
        .replace("(= 1)", "(= 1) |\n any-kernel:any")
        .replace("Version: 1\n", "Version: 1\nProvides: any-kernel (= 2)\n"),
    });
    expect((await prune(root, { keep: ["a"], unregister: KERNEL_PACKAGE })).warnings).toEqual([]);
  });
});

describe("restore", () => {
  const prunedPair = async () => {
    const whole = await packagedRoot(MODULES);
    const root = await copyOf(whole);
    await prune(root, { keep: ["a"], drop: ["net/"] });
    return { whole, root };
  };

  test("brings a module back with its closure, lists it, and the next prune keeps it", async () => {
    const { whole, root } = await prunedPair();
    expect(await succeed(["restore", root, "b", "--from", whole])).toContain("restored 3 modules");
    expect(listedModules(root, "list")).toEqual([
      "kernel/a.ko",
      "kernel/d.ko",
      "kernel/net",
      "kernel/net/b.ko",
      "kernel/net/c.ko",
    ]);
    expect(await must("md5sum", ["-c", `var/lib/dpkg/info/${KERNEL_PACKAGE}.md5sums`], { cwd: root })).toContain(
      "net/b.ko: OK",
    );
    expect(await must("modprobe", ["-d", root, "-S", VERSION, "--show-depends", "b"])).toMatch(/d\.ko.*b\.ko/s);
    expect(read(root, "status")).toContain("X-Kmodtrim-Pruned");
    expect((await prune(root)).kernels[0].remove).toEqual([]);
  });

  test("with no names, from a .deb into a tar, gives back the whole kernel", async () => {
    const { whole, root } = await prunedPair();
    const deb = await buildDeb(
      KERNEL_PACKAGE,
      "1",
      {},
      { edit: (folder) => sh(`cp -a "$1/usr" "$2"; rm "$2"/usr/lib/modules/*/modules.dep`, whole, folder) },
    );
    await sh(`tar -C "$1" -cf "$1.tar" .`, root);
    await succeed(["restore", `${root}.tar`, "--from", deb, "-o", `${root}.tar`]);
    await sh(`rm -r "$1"; mkdir "$1"; tar -C "$1" -xf "$1.tar"`, root);
    expect(await dumpTree(join(root, "usr"))).toBe(await dumpTree(join(whole, "usr")));
    expect(read(root, "status")).toBe(read(whole, "status"));
    for (const ending of ["list", "md5sums"]) expect(listedModules(root, ending)).toEqual(listedModules(whole, ending));
    expect((await prune(`${root}.tar`, { dryRun: true })).kernels[0].remove).toEqual([]);
  });

  test("is no evidence about the hardware", async () => {
    const whole = await packagedRoot(MODULES);
    const root = await copyOf(whole);
    await succeed(["restore", root, "b", "--from", whole]);
    await expect(prune(root)).rejects.toFailWith("nothing says what the hardware");
  });

  test.each([
    [
      "another build",
      (whole) => addKernel(whole, { ...MODULES, "kernel/a.ko": { srcversion: "2" } }),
      "b",
      "another build",
    ],
    ["another version", (whole) => sh(`cd "$1"/lib/modules; mv * 6.2.0`, whole), "b", "has kernel 6.2.0"],
    ["an unknown name", () => {}, "nothing", "nothing is not in"],
  ])("refuses %s", async (_, change, name, message) => {
    const { whole, root } = await prunedPair();
    await change(whole);
    const before = await dumpTree(root);
    expect(await kmodtrim(["restore", root, name, "--from", whole])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining(message),
    });
    expect(await dumpTree(root)).toBe(before);
  });
});
