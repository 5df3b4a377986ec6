import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { check, plan, prune } from "../../src/index.ts";
import { hostFile, namesOf } from "../support/hardware.ts";
import { kmodtrim, succeed } from "../support/kmodtrim.ts";
import { addKernel, dumpTree, put, smallRoot } from "../support/tree.ts";

const MODULES = {
  "kernel/ext4.ko": { alias: "fs-ext4" },
  "kernel/xfs.ko": { alias: "fs-xfs" },
  "kernel/fixed.ko": { alias: ["platform:Fixed MDIO bus", "pci:v00001234d*"] },
  "kernel/plain.ko": {},
};
const SYSTEMD = {
  "usr/bin/kmod": "",
  "usr/lib/systemd/systemd": "",
  "usr/lib/systemd/system/sysinit.target": "",
  "sbin/init": { link: "/lib/systemd/systemd" },
};
const SAVED = "var/lib/kmodtrim/removed-aliases.gz";
const FIXED = "alias platform:Fixed?MDIO?bus fixed\nalias pci:v00001234d* fixed\n";

const unpacked = (root, path) => gunzipSync(readFileSync(join(root, path))).toString();
const hook = (action, root) => kmodtrim(["hook", action, "--watch", "--root", root]);

async function prunedRoot(files = SYSTEMD) {
  const root = await smallRoot(MODULES, { files });
  await prune(root, { keep: ["ext4"] });
  return root;
}

describe("the aliases of removed modules", () => {
  test("each prune adds those of what it removes, from any kernel", async () => {
    const root = await smallRoot(MODULES, { files: SYSTEMD });
    await prune(root, { keep: ["ext4", "xfs"] });
    expect(unpacked(root, SAVED)).toBe(FIXED);
    await prune(root, { drop: ["xfs"] });
    await addKernel(
      root,
      { ...MODULES, "kernel/xfs.ko": { alias: ["fs-xfs", "fs-xfs2"] } },
      { version: "6.1.0-later" },
    );
    await prune(root);
    expect(unpacked(root, SAVED)).toBe(`${FIXED}alias fs-xfs xfs\nalias fs-xfs2 xfs\n`);
    expect((await prune(root)).outcome).toBe("unchanged");
  });

  test("a bare tree of modules gets none", async () => {
    expect(existsSync(join(await prunedRoot({}), SAVED))).toBe(false);
  });

  test("a damaged file stops a prune before it changes anything", async () => {
    const root = await smallRoot(MODULES, { files: { ...SYSTEMD, [SAVED]: "text" } });
    const before = await dumpTree(root);
    await expect(prune(root, { keep: ["ext4"] })).rejects.toMatchObject({ code: "damaged-record" });
    expect(await dumpTree(root)).toBe(before);
  });

  test("where none were saved, the usual ones stand in, and one warning says so", async () => {
    const root = await prunedRoot();
    rmSync(join(root, SAVED));
    expect(await hook("enable", root)).toMatchObject({ status: 0, stderr: expect.stringMatching(/watch-partial/) });
    expect(unpacked(root, "var/lib/kmodtrim/usual-aliases.gz")).toBe("alias fs-xfs xfs\n");
    expect((await prune(root)).warningCodes).not.toContain("watch-partial");
  });
});

test("the watch changes no plan and no check, even on a running device, and disable takes all of it away", async () => {
  const root = await prunedRoot({
    ...SYSTEMD,
    "usr/lib/udev/rules.d/10-own.rules": "",
    "run/modprobe.d/own.conf": "",
    "usr/sbin/own": "",
    "etc/kernel/postinst.d/own": "",
    "usr/lib/systemd/system/sysinit.target.wants/own.service": "",
  });
  const before = [await dumpTree(root), await plan(root), await check(root)];
  expect(await hook("enable", root)).toMatchObject({ status: 0, stderr: "" });
  // initramfs-tools copies what lies in these.
  expect(await dumpTree(root)).not.toMatch(/(etc\/udev|(etc|lib)\/modprobe\.d)\/.*kmodtrim/);
  put(root, {
    "run/modprobe.d/00-kmodtrim-watch.conf": "alias ext4 xfs\ninstall kmodtrim_watch_* modprobe $x\n",
    "run/kmodtrim-watch/missed": "xfs\n",
    "var/lib/kmodtrim/missed": "xfs\n",
  });
  expect([await plan(root), await check(root)]).toEqual(before.slice(1));
  expect(await succeed(["hook", "status", "--root", root])).toMatch(/^watch: +on; .*so far xfs$/m);
  await hook("disable", root);
  expect(await dumpTree(root)).toBe(before[0]);
});

test.for([
  ["SysV's", "id:2:initdefault:\n", "si::sysinit:/etc/init.d/rcS\n", "kmw1:", "kmw2:12345"],
  ["busybox's", "# ::sysinit:\n", "::sysinit:/etc/init.d/rcS\n", ":", ":"],
])("%s init starts the watch before its own scripts", async ([, head, own, early, late]) => {
  const root = await prunedRoot({ "usr/bin/kmod": "", "sbin/init": "", "etc/inittab": head + own });
  const inittab = () => readFileSync(join(root, "etc/inittab"), "utf8");
  for (let time = 0; time < 2; time++) expect(await hook("enable", root)).toMatchObject({ status: 0, stderr: "" });
  expect(inittab()).toBe(
    `${head}${early}:sysinit:/usr/sbin/kmodtrim-watch refresh\n${late}:once:/usr/sbin/kmodtrim-watch scan\n${own}`,
  );
  const enabled = inittab();
  for (const end of ["", " \t", "\r", " # ours"]) {
    const spaced = enabled.replace(/kmodtrim-watch \w+/g, `$&${end}`);
    writeFileSync(join(root, "etc/inittab"), spaced);
    await hook("enable", root);
    expect(inittab()).toBe(enabled);
    writeFileSync(join(root, "etc/inittab"), spaced);
    await hook("disable", root);
    expect(inittab()).toBe(head + own);
  }
});

test.for([
  ["an unknown init", { "usr/bin/kmod": "", "sbin/init": "" }, 0, /watch-partial.*nothing .* would start the watch/],
  ["no kmod", { "sbin/init": "" }, 1, /has no kmod/],
])("a root with %s is told so", async ([, files, status, message]) => {
  expect(await hook("enable", await prunedRoot(files))).toMatchObject({
    status,
    stderr: expect.stringMatching(message),
  });
});

test("a module that a profile has as missed stays in the next build; a pruned image tells how to get it back", async () => {
  const profile = [hostFile("device.profile", "kmodtrim-profile 1\nmodule ext4\nmissed xfs\nmissed elsewhere\nend\n")];
  const next = await plan(await smallRoot(MODULES), { profile });
  expect([namesOf(next), next.warnings]).toEqual([["ext4", "xfs"], []]);
  expect((await plan(await prunedRoot({}), { profile })).warnings).toEqual([
    expect.stringMatching(/an earlier prune removed xfs .*kmodtrim restore/),
  ]);
});
