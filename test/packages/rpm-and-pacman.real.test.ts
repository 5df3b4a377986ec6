import { appendFileSync, existsSync, readdirSync, rmSync } from "node:fs";
import { basename, join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { prune } from "../../src/index.ts";
import { restoreModules } from "../../src/operations/restore.ts";
import { elfModule } from "../support/elf.ts";
import { made } from "../support/images.ts";
import { KMODTRIM, keptNames, kmodtrim, succeed } from "../support/kmodtrim.ts";
import { installedRoot, pacmanWith, rpmWith } from "../support/rpm-and-pacman.ts";
import { checkout, copyOf, inTestAll, run, scratch, sh } from "../support/system.ts";
import { dumpTree, put } from "../support/tree.ts";

const KEEP = { keep: ["loop"] };
const DNF = "dnf download kernel-modules-6.1-1.x86_64";
const MANAGERS = [
  {
    name: "rpm with sqlite",
    open: () => rpmWith("sqlite"),
    fetch: DNF,
    formats: ["tar", "ext4", "oci"],
    kills: ["prune"],
  },
  { name: "rpm with ndb", open: () => rpmWith("ndb"), fetch: DNF, formats: ["squashfs"], kills: [] },
  {
    name: "pacman",
    open: pacmanWith,
    fetch: "pacman -Swdd --cachedir . kernel-modules",
    formats: ["erofs"],
    kills: ["restore"],
  },
];

/** Each packs the root $1 as `in`, and unpacks `in` as `root`. */
const FORMATS = {
  tar: [`tar -C "$1" -cf in .`, "mkdir root; tar -C root -xf in"],
  ext4: [`mke2fs -qF -t ext4 -d "$1" in 16M`, "mkdir root; debugfs -R 'rdump / root' in"],
  oci: [
    `tar -C "$1" -cf layer .; umoci init --layout in; umoci new --image in:a; umoci raw add-layer --image in:a layer`,
    "umoci raw unpack --image in:a root",
  ],
  squashfs: [`mksquashfs "$1" in -quiet -comp zstd -Xcompression-level 1`, "unsquashfs -q -d root in"],
  erofs: [`mkfs.erofs --quiet in "$1"`, "fsck.erofs --extract=root in"],
};

function fail(code, message) {
  throw new Error(`${code}: ${message}`);
}
const restore = (image, names, options) => restoreModules(image, names, { warn: fail, ...options });

describe.for(MANAGERS)("$name", ({ open, fetch, formats, kills }) => {
  let stock;
  let pruned;
  const modulesIn = (root) => sh(`find "$1" -name '*.ko*' -printf '%f\\n' | cut -d. -f1 | sort | xargs`, root);

  beforeAll(async () => {
    stock = await installedRoot(await open());
    pruned = await copyOf(stock.root);
    const { status, stdout, stderr } = await kmodtrim(["prune", pruned, "--keep", "loop", "--strict"]);
    expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
    expect(stdout).toMatch(/updated (rpm|pacman)'s records of kernel-core, kernel-modules/i);
  });

  test("the manager and check are quiet after a prune, and a package's empty folders stay", async () => {
    expect(await modulesIn(pruned)).toBe("loop\n");
    expect(await stock.manager.complaints(pruned)).toBe("");
    expect(readdirSync(join(pruned, stock.folder))).toEqual(expect.arrayContaining(["updates", "weak-updates"]));
    expect(JSON.parse(await succeed(["check", pruned, "--json"])).findings).toEqual([]);
  });

  test("a second prune changes nothing", async () => {
    const root = await copyOf(pruned);
    await prune(root, KEEP);
    expect(await dumpTree(root)).toBe(await dumpTree(pruned));
  });

  test("the manager still notices a rewritten index that someone changes", async () => {
    const root = await copyOf(pruned);
    appendFileSync(join(root, stock.folder, "modules.dep"), "\n");
    expect(await stock.manager.complaints(root)).toContain("modules.dep");
  });

  test("the packages can be reinstalled, upgraded and removed", async () => {
    const { manager, trees, files, folder } = stock;
    const later = await Promise.all(
      ["kernel-core", "kernel-modules"].map((each) => manager.build(trees, each, { release: 2 })),
    );
    for (const packages of [files, later]) {
      const root = await manager.install(packages, await copyOf(pruned));
      expect([await modulesIn(root), await manager.complaints(root)]).toEqual([await modulesIn(stock.root), ""]);
    }
    const root = await copyOf(pruned);
    await manager.remove(root, "kernel-modules", "kernel-core");
    expect([existsSync(join(root, folder)), await manager.complaints(root)]).toEqual([false, ""]);
  });

  test.for(["packages", "the unpruned root"])("a restore from %s lists the files again", async (source) => {
    const { manager, files, folder } = stock;
    const root = await copyOf(pruned);
    const from = source === "packages" ? files : stock.root;
    await restore(root, ["bridge"], { from });
    expect([await modulesIn(root), await manager.complaints(root)]).toEqual(["bridge llc loop stp\n", ""]);
    await restore(root, [], { from });
    expect([await dumpTree(join(root, folder)), await manager.complaints(root)]).toEqual([
      await dumpTree(join(stock.root, folder)),
      "",
    ]);
    await manager.remove(root, "kernel-core", "kernel-modules");
    expect(existsSync(join(root, folder))).toBe(false);
  });

  test("a restore that lacks the package of a dependency says so", async () => {
    const root = await copyOf(pruned);
    await expect(restore(root, ["bridge"], { from: stock.files[1] })).rejects.toThrow(/llc, stp/);
  });

  test("the hint names the manager's own command, and every package that is needed", async () => {
    const { stdout, stderr } = await kmodtrim(["why", pruned, "bridge"]);
    const [core, modules] = stock.files.map((file) => basename(file));
    expect(stdout + stderr).toContain(fetch);
    expect(stdout + stderr).toContain(`bridge --from ${modules} --from ${core}`);
    expect(stdout + stderr).not.toMatch(/\.deb|dpkg|apt/);
  });

  test("check names a listed file that is gone or changed, and a prune takes the former off the list", async () => {
    const root = await copyOf(stock.root);
    const net = join(root, stock.folder, "kernel/drivers/net");
    const [dummy, veth] = readdirSync(net).map((file) => join(net, file));
    await sh(`mv "$2" "$1"`, dummy, veth);
    const { findings } = JSON.parse((await kmodtrim(["check", root, "--json"])).stdout);
    expect(findings.filter(({ kind }) => kind === "dpkg")).toMatchObject([
      { severity: "error", subject: "kernel-modules", message: expect.stringMatching(/^(rpm|pacman) lists 1 missing/) },
      { severity: "warning", subject: "kernel-core", message: expect.stringContaining("dummy.ko") },
    ]);
    rmSync(dummy);
    await prune(root, KEEP);
    expect(await stock.manager.complaints(root)).toBe("");
  });

  test("firmware leaves its package too, with its folders and links and whatever its name", async () => {
    const trees = { folder: scratch() };
    put(join(trees.folder, "acme"), {
      [`${stock.folder}/extra/acme.ko`]: elfModule({ info: ["name=acme", "firmware=acme.bin"] }),
      "usr/lib/firmware/acme.bin": { link: "a b/#=.bin" },
      "usr/lib/firmware/a b/#=.bin": "code",
    });
    const root = await stock.manager.install([await stock.manager.build(trees, "acme")], await copyOf(stock.root));
    await prune(root, { ...KEEP, firmware: true, drop: ["acme"] });
    expect([readdirSync(join(root, "usr/lib/firmware")), await stock.manager.complaints(root)]).toEqual([[], ""]);
  });

  test("the maker's own files and changed configuration are evidence, and a package's are not", async () => {
    const root = await copyOf(stock.root);
    put(root, { "usr/share/acme/own": "#!/bin/sh\nmodprobe dummy\n", "etc/acme.conf": "run=modprobe llc\n" });
    expect(await keptNames(root, "--keep", "loop")).toEqual(["dummy", "llc", "loop"]);
    expect(await succeed(["inspect", root, "veth"])).toContain("kernel-modules");
  });

  test.for([...new Set([...formats, ...inTestAll(...Object.keys(FORMATS))])])("in the format %s", async (format) => {
    const [pack, unpack] = FORMATS[format];
    const at = await made(pack, stock.root);
    const complaints = async () => {
      await sh(`cd "$1"; rm -rf root; ${unpack}`, at(""));
      return [await modulesIn(at("root")), await stock.manager.complaints(at("root"))];
    };
    await prune(at("in"), { ...KEEP, output: at("in") });
    expect(await complaints()).toEqual(["loop\n", ""]);
    await restore(at("in"), ["bridge"], { from: stock.files, output: at("in") });
    expect(await complaints()).toEqual(["bridge llc loop stp\n", ""]);
  });

  test.for([...new Set([...kills, ...inTestAll("prune", "restore")])])(
    "a %s that is killed between its renames is mended by a rerun",
    async (command) => {
      const isPrune = command === "prune";
      const args = isPrune ? ["--keep", "loop"] : ["bridge", ...stock.from];
      const rerun = (root) => (isPrune ? prune(root, KEEP) : restore(root, ["bridge"], { from: stock.files }));
      const start = isPrune ? stock.root : pruned;
      const finished = await copyOf(start);
      await rerun(finished);
      const stride = inTestAll(1)[0] ?? 5;
      let at = 1;
      for (; ; at += stride) {
        const root = await copyOf(start);
        const env = { FAULT: "kill", FAULT_CALLS: "rename rmdir", FAULT_AT: String(at), TMPDIR: scratch() };
        const fault = ["-r", join(checkout, "test/support/fault.cjs")];
        const { stderr } = await run(process.execPath, [...fault, KMODTRIM, command, root, ...args], { env });
        if (!stderr.includes("FAULT")) break;
        await rerun(root);
        expect(await dumpTree(root), `write ${at}`).toBe(await dumpTree(finished));
        expect(await stock.manager.complaints(root), `write ${at}`).toBe("");
      }
      expect(at).toBeGreaterThan(6);
    },
  );
});
