import { rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { plan, prune } from "../../src/index.ts";
import { elfModule } from "../support/elf.ts";
import { must, sh } from "../support/system.ts";
import { addKernel, put, smallRoot, VERSION } from "../support/tree.ts";
import { MODULES } from "./modules.ts";

const names = (result) => result.kernels[0].keep.map(({ name }) => name).sort();
const paths = (result) => result.kernels[0].keep.map(({ path }) => path);

const DEVICE = "pci:v00001234d00000001sv0";
const etc = (text) => ({ "etc/modprobe.d/x.conf": text });

describe("the closure", () => {
  test.each([
    ["a dependency", {}, { keep: ["b"] }, ["b", "c"]],
    ["a dash", {}, { keep: ["dev_one,dev-two"] }, ["dev_one", "dev_two"]],
    ["a file name and paths", {}, { keep: ["a.ko", "kernel/c.ko", "net/dev-one.ko"] }, ["a", "c", "dev_one"]],
    ["a folder", {}, { keep: ["net/"] }, ["dev_one", "dev_two"]],
    ["globs", {}, { keep: ["dev-*e", "kernel/?.ko"] }, ["a", "b", "c", "dev_one"]],
    ["braces", {}, { keep: ["{a,c},other"] }, ["a", "c", "other"]],
    ["a glob over aliases", {}, { keep: ["usb:*"] }, ["dev_one"]],
    ["every provider of an alias", {}, { keep: [DEVICE] }, ["dev_one", "dev_two"]],
    ["an alias with a range", {}, { keep: ["usb:v02AB"] }, ["dev_one"]],
    ["an alias with spaces", {}, { keep: ["platform:Fixed MDIO bus"] }, ["dev_two"]],
    ["a symbol", {}, { keep: ["symbol:c_symbol"] }, ["c"]],
    [
      "all softdep lines, weakdeps and their loops",
      {},
      { keep: ["soft"] },
      ["a", "b", "c", "loop1", "loop2", "soft", "weak"],
    ],
    ["a configured alias", etc("alias my-* b\n"), { keep: ["my-thing"] }, ["b", "c"]],
    ["a configured softdep", etc("softdep a pre: b post: other\n"), { keep: ["a"] }, ["a", "b", "c", "other"]],
    ["a configured weakdep", etc("weakdep a other\n"), { keep: ["a"] }, ["a", "other"]],
    ["a softdep by wildcard", etc("softdep dev-* pre: a\n"), { keep: ["dev_one"] }, ["a", "dev_one"]],
    ["a continued line, with CRLF", etc("softdep a \\\r\n pre: \\\r\n other\r\n"), { keep: ["a"] }, ["a", "other"]],
    [
      "an install line",
      etc("install a /sbin/modprobe b; /sbin/modprobe --ignore-install a $CMDLINE_OPTS\n"),
      { keep: ["a"] },
      ["a", "b", "c"],
    ],
    [
      "an install line for no module",
      etc("install both modprobe -qa a c 2>/dev/null && { modprobe -r b; }\n"),
      { keep: ["both"] },
      ["a", "c"],
    ],
    ["a blacklisted device", etc("blacklist dev-one\n"), { keep: [DEVICE] }, ["dev_two"]],
    ["a blacklisted name or dependency", etc("blacklist b\nblacklist c\n"), { keep: ["b"] }, ["b", "c"]],
    ["a file of /lib", { "lib/modprobe.d/x.conf": "softdep a pre: c\n" }, { keep: ["a"] }, ["a", "c"]],
    [
      "a masked file",
      { "lib/modprobe.d/x.conf": "softdep a pre: c\n", ...etc({ link: "/dev/null" }) },
      { keep: ["a"] },
      ["a"],
    ],
    ["an .alias file", { "etc/modprobe.d/x.alias": "alias mine c\n" }, { keep: ["mine"] }, ["c"]],
    ["a file that modprobe skips", { "etc/modprobe.d/x.conf.bak": "softdep a pre: c\n" }, { keep: ["a"] }, ["a"]],
    ["an absolute link", { ...etc({ link: "/opt/y" }), "opt/y": "softdep a pre: c\n" }, { keep: ["a"] }, ["a", "c"]],
    [
      "boot lists",
      { "etc/modules": "# x\nb opt=1\n", "lib/modules-load.d/y.conf": "; z\nother\n" },
      { keep: ["a"] },
      ["a", "b", "c", "other"],
    ],
    ["--no-infer", { "etc/modules": "b\n", ...etc("softdep a pre: c\n") }, { keep: ["a"], infer: false }, ["a", "c"]],
    ["a drop within a folder", {}, { keep: ["net/"], drop: ["dev_two"] }, ["dev_one"]],
    ["a name within a dropped folder", {}, { keep: ["dev_one"], drop: ["net/"] }, ["dev_one"]],
    ["a dropped softdep", {}, { keep: ["loop1"], drop: ["loop2"] }, ["loop1"]],
    ["a dropped dependency", {}, { keep: ["b"], drop: ["c"] }, ["b", "c"]],
  ])("follows %s", async (_, files, options, expected) => {
    const root = await smallRoot(MODULES);
    put(root, {
      "etc/.keep": "",
      ...Object.fromEntries(Object.entries(files).map(([path, text]) => [path.replace(/^lib/, "usr/lib"), text])),
    });
    expect(names(await plan(root, options))).toEqual(expected);
  });

  test("runs no install command", async () => {
    const root = await smallRoot(MODULES);
    put(root, etc(`install a touch ${root}/ran; modprobe b\n`));
    await prune(root, { keep: ["a"] });
    expect(await must("ls", [root])).not.toContain("ran");
  });

  test("a built-in module meets a need, and brings its softdeps", async () => {
    const root = await smallRoot(MODULES, {
      builtin: { "kernel/fs/inner.ko": { alias: "fs-inner", softdep: "pre: a" } },
    });
    const result = await plan(root, { keep: ["inner", "fs-inner"] });
    expect([names(result), result.warnings]).toEqual([["a"], []]);
  });

  test("says who holds a dropped module", async () => {
    const { warnings } = await plan(await smallRoot(MODULES), { keep: ["b"], drop: ["c"] });
    expect(warnings).toEqual(["--drop c: c stays, held by b"]);
  });
});

describe("the index", () => {
  test.each([
    [32, false, 40],
    [32, true, 8],
    [64, true, 22],
  ])("of a %i-bit kernel (big-endian: %s) is built where there is none", async (bits, bigEndian, machine) => {
    const root = await smallRoot(MODULES, { index: false, elf: { bits, bigEndian, machine } });
    expect(names(await prune(root, { keep: ["b", "loop2"] }))).toEqual(["a", "b", "c", "loop1", "loop2", "weak"]);
  });

  test("is not trusted when a module was added or removed since", async () => {
    const root = await smallRoot(MODULES);
    await addKernel(root, { "extra/late.ko": { depends: ["other"], alias: "fs-late" } }, { index: false });
    rmSync(join(root, "lib/modules", VERSION, "kernel/a.ko"));
    expect(names(await plan(root, { keep: ["fs-late"] }))).toEqual(["late", "other"]);
  });

  test("is outranked by a module that was replaced since", async () => {
    const root = await smallRoot(MODULES);
    await addKernel(root, { "kernel/a.ko": { depends: ["b"] } }, { index: false });
    expect(names(await plan(root, { keep: ["a"] }))).toEqual(["a", "b", "c"]);
  });

  test("of weakdeps loses the removed modules", async () => {
    const root = await smallRoot(MODULES);
    put(root, { [`lib/modules/${VERSION}/modules.weakdep`]: "# Weak\nweakdep a c\nweakdep other b\n" });
    expect(names(await prune(root, { keep: ["a"] }))).toEqual(["a", "c"]);
    expect(await sh(`cat "$1"/lib/modules/*/modules.weakdep`, root)).toBe("# Weak\nweakdep a c\n");
  });

  test.each([
    ["hides", { preset: ["wifi"] }, []],
    ["hides", { keep: ["drivers/net/*"] }, ["modules.order"]],
    ["has displaced", { preset: ["wifi"] }, ["kernel/drivers/net/wireless/radio.ko"]],
  ])("a file that %s a module of a folder stays for %j", async (_, options, gone) => {
    const root = await smallRoot({ "kernel/drivers/net/wireless/radio.ko": {}, "kernel/c.ko": {} });
    put(root, {
      [`lib/modules/${VERSION}/updates/dkms/radio.ko`]: elfModule({ info: ["name=radio", "depends=c"] }),
      [`lib/modules/${VERSION}/updates/dkms/other.ko`]: elfModule({ info: ["name=other"] }),
    });
    for (const path of gone) rmSync(join(root, "lib/modules", VERSION, path));
    const result = await plan(root, options);
    expect(paths(result)).toEqual(expect.arrayContaining(["kernel/c.ko", "updates/dkms/radio.ko"]));
    expect(names(result)).not.toContain("other");
  });

  const RIVALS = {
    "kernel/x.ko": { depends: ["a"] },
    "updates/dkms/x.ko": { depends: ["c"] },
    "kernel/a.ko": {},
    "kernel/c.ko": {},
  };
  test.each([
    ["", "updates/dkms/x.ko: kernel/c.ko"],
    ["search built-in updates\n", "kernel/x.ko: kernel/a.ko"],
    ["override x * kernel\n", "kernel/x.ko: kernel/a.ko"],
  ])("of two modules with one name follows a depmod.d of %j, even one newer than it", async (text, line) => {
    const root = await smallRoot(RIVALS);
    put(root, { "etc/depmod.d/order.conf": text });
    expect(paths(await prune(root, { keep: ["x"] }))).toEqual(Object.keys(RIVALS).sort());
    expect(await sh(`grep x.ko "$1"/lib/modules/*/modules.dep`, root)).toBe(`${line}\n`);
  });
});
