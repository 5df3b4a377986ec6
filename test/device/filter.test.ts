import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { mayBeTooNarrow, seriesGlob } from "../../src/debian/series.ts";
import { prune } from "../../src/index.ts";
import { fnmatch } from "../../src/support/fnmatch.ts";
import { packagedRoot } from "../support/dpkg.ts";
import { kmodtrim, succeed } from "../support/kmodtrim.ts";
import { copyOf, must, scratch } from "../support/system.ts";
import { addKernel, dumpTree, smallRoot } from "../support/tree.ts";

const FILTER = "etc/dpkg/dpkg.cfg.d/kmodtrim-filter";
const MODULES = { "kernel/a.ko": {}, "kernel/b.ko": {}, "kernel/c-d.ko": { depends: ["e"] }, "kernel/e.ko": {} };
const hook = (root, ...args) => succeed(["hook", ...args, "--root", root]);
const included = (text) => [...new Set(text.match(/(?<=^path-include=.*\/)[\w-]+(?=\.ko\*$)/gm))].join(" ");
const letIn = (root) => included(readFileSync(join(root, FILTER), "utf8"));

test.for([
  ["6.1.0-50-amd64", "6.1.0-109-amd64", "6.1.0-51-cloud-amd64 6.1.0-51-rt-amd64 6.12.9-amd64 6.10.0-1-amd64"],
  ["6.1.0-50-cloud-amd64", "6.1.0-51-cloud-amd64", "6.1.0-51-amd64"],
  ["6.1.0-0.deb11.17-armmp", "6.1.0-50-armmp", "6.1.0-50-armmp-lpae"],
  ["6.12.48+deb13-arm64", "6.12.101+deb13.1-arm64", "6.12.57+deb13-arm64-16k 6.16.3+deb13-arm64"],
  ["6.12.48+deb13-arm64-16k", "6.12.57+deb13-arm64-16k", "6.12.57+deb13-arm64"],
  ["6.6.51+rpt-rpi-v8", "6.6.62+rpt-rpi-v8", "6.6.62+rpt-rpi-2712"],
  ["5.15.0-91-generic", "5.15.0-101-generic", "5.15.0-101-generic-64k 5.15.0-1048-raspi"],
  ["6.1.80-ti-r34", "6.1.83-ti-r105", "6.1.83-ti-rt-r37 6.1.83-ti-arm64-r63"],
  ["6.1.80-bone28", "6.1.83-bone29", "6.1.83-bone-rt-r29"],
  ["6.1.0-rpi7-rpi-v8", "6.1.0-rpi8-rpi-v8", "6.1.0-rpi8-rpi-v7 6.1.0-rpi8-rpi-2712"],
  ["6.1.80-armv7-x20", "6.1.83-armv7-x21", "6.1.83-armv7-lpae-x21"],
  ["6.6.20-rt25-v8+", "6.6.31-rt31-v8+", "6.6.31-v8+"],
  ["6.1.22-imx8-00012-g66e442bc7fdc", "6.1.36-imx8-00105-gab04b05c5527", "6.1.36-imx6-00105-gab04b05c5527"],
  ["6.1.0-50-686-pae", "6.1.0-51-686-pae", "6.1.0-51-686"],
  ["6.6.16-current-rockchip64", "6.6.31-current-rockchip64", "6.6.31-current-meson64"],
])("the filter of %s takes in %s, and not %s", ([version, later, others]) => {
  const matching = [version, later, ...others.split(" ")].filter((each) => fnmatch(seriesGlob(version), each));
  expect(matching).toEqual([version, later]);
  expect(mayBeTooNarrow(seriesGlob(version))).toBe(false);
});

test.for(["6.1.80-acme12", "6.1-acme"])(
  "the filter says once that it may miss the releases after %s",
  async (version) => {
    const root = await packagedRoot(MODULES);
    await addKernel(root, MODULES, { version });
    await prune(root, { keep: ["a"] });
    const enable = async () => (await kmodtrim(["hook", "enable", "--filter", "--root", root])).stderr;
    expect(await enable()).toMatch(new RegExp(`^warning: \\[filter-narrow\\] .* kernel ${version} .*\\n$`));
    expect(await enable()).toBe("");
  },
);

test("prune, restore, add and remove keep the filter current", async () => {
  const root = await packagedRoot(MODULES);
  const whole = await copyOf(root);
  expect(await hook(root, "enable", "--filter")).toContain("no kernel is pruned");
  await prune(root, { keep: ["a"] });
  expect(letIn(root)).toBe("a");
  await succeed(["restore", root, "c_d", "--from", whole]);
  expect(letIn(root)).toBe("a c-d e");
  await succeed(["add", "b", "--owner", "base", "--root", root]);
  expect(letIn(root)).toBe("a b c-d e");
  await succeed(["remove", "b", "--owner", "base", "--root", root]);
  await prune(root, { keep: ["e"], reset: true });
  expect(letIn(root)).toBe("e");
  expect(await prune(root)).toMatchObject({ outcome: "unchanged" });
  await succeed(["restore", root, "--from", whole]);
  expect(readFileSync(join(root, FILTER), "utf8")).not.toMatch(/^path-/m);
});

test("`hook disable` removes all of it, and kmodtrim-restore goes with the last feature", async () => {
  const folders = ["etc/kernel/postinst.d", "etc/dpkg/dpkg.cfg.d", "usr/sbin", "usr/bin"];
  const root = await packagedRoot(MODULES, {
    files: Object.fromEntries(folders.map((path) => [`${path}/kmod`, "#!"])),
  });
  await prune(root, { keep: ["a"] });
  const before = await dumpTree(root);
  await hook(root, "enable", "--filter");
  await hook(root, "disable");
  expect(await dumpTree(root)).toBe(before);

  await hook(root, "enable", "--filter", "--watch");
  await hook(root, "disable", "--filter");
  expect(await hook(root, "status")).toMatch(/^filter: +off\nwatch: +on.*\nrestore: on/m);
  await hook(root, "disable", "--watch");
  expect(existsSync(join(root, "usr/lib/kmodtrim"))).toBe(false);
});

test("an image file gets the filter too, and a root with no dpkg is refused", async () => {
  const root = await packagedRoot(MODULES);
  await prune(root, { keep: ["b"] });
  const tar = join(scratch(), "root.tar");
  await must("tar", ["-C", root, "-cf", tar, "."]);
  await hook(tar, "enable", "--filter", "-o", tar);
  expect(included(await must("tar", ["-xOf", tar, `./${FILTER}`]))).toBe("b");
  expect(await must("tar", ["-tvf", tar, "./usr/sbin/kmodtrim-restore"])).toMatch(/^-rwxr-xr-x/);

  expect(await kmodtrim(["hook", "enable", "--filter", "--root", await smallRoot(MODULES)])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("has no dpkg"),
  });
});
