import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { activeLines, buildDeb, packagedRoot } from "../support/dpkg.ts";
import { succeed } from "../support/kmodtrim.ts";
import { run } from "../support/system.ts";

const claiming = (name, version, modules, files = {}) =>
  buildDeb(name, version, files, {
    edit: (folder) => succeed(["snippets", ...modules, "--dir", join(folder, "DEBIAN")]),
  });

test("the snippets keep one reference a package through every dpkg action, under DPKG_ROOT and with no Node.js", async () => {
  const root = await packagedRoot({
    "kernel/a-b.ko": {},
    "kernel/c.ko.xz": {},
    "kernel/d.ko": {},
    "kernel/base.ko": {},
  });
  await succeed(["add", "base", "--static", "--root", root]);
  const dpkg = (...args) =>
    run("dpkg", [`--root=${root}`, "--log=/dev/null", "--force-script-chrootless,not-root,bad-path", ...args]);
  /** The counts after a dpkg call, once any kmodtrim command has folded the claims in. */
  const after = async (status, ...args) => {
    expect(await dpkg(...args)).toMatchObject({ status });
    await succeed(["add", "base", "--root", root]);
    return activeLines(root).filter((line) => line !== "base:S");
  };
  const failing = (script, action) => ({ [`DEBIAN/${script}`]: `#!/bin/sh\nset -e\n[ "$1" != ${action} ]\n` });

  expect(
    await after(0, "-i", await claiming("one", "1", ["a-b", "c"]), await claiming("two", "1", ["a_b.ko"])),
  ).toEqual(["a_b:2", "c:1"]);
  expect(await after(1, "-i", await claiming("one", "2", ["d"], failing("preinst", "upgrade")))).toEqual([
    "a_b:2",
    "c:1",
  ]);
  expect(await after(0, "--unpack", await claiming("one", "2", ["a_b", "d"], failing("prerm", "remove")))).toEqual([
    "a_b:2",
    "c:1",
  ]);
  expect(await after(0, "--configure", "one")).toEqual(["a_b:2", "d:1"]);
  expect(await after(1, "--remove", "one")).toEqual(["a_b:2", "d:1"]);
  expect(await after(0, "-i", await buildDeb("one", "3"))).toEqual(["a_b:1"]);
  expect(await after(0, "--remove", "two")).toEqual([]);
  expect(await after(0, "-i", await claiming("two", "2", ["d"], { "opt/file": "" }))).toEqual(["d:1"]);
  // A package whose every file is taken over disappears, and no prerm runs.
  expect(
    await after(0, "-i", await buildDeb("three", "1", { "opt/file": "" }, { control: "Replaces: two\n" })),
  ).toEqual([]);

  await succeed(["prune", root]);
  const { status, stderr } = await dpkg("-i", await claiming("four", "1", ["c", "base", "unheard_of"]));
  expect([status, stderr]).toEqual([
    0,
    expect.stringMatching(/^warning: four needs c, .*kmodtrim restore \S+\/root c --from linux-image-\S+_1_all.deb\n$/),
  ]);
  expect(await after(0, "--purge", "four")).toEqual([]);
  expect(existsSync(join(root, "var/lib/kmodtrim/claims/four"))).toBe(false);
});
