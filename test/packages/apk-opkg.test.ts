import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { check, plan, prune } from "../../src/index.ts";
import { withPackagedImage } from "../../src/operations/packaged-image.ts";
import { DISTRIBUTIONS, distribution, FOLDER, yoctoName } from "../support/apk-opkg.ts";
import { kmodtrim, succeed } from "../support/kmodtrim.ts";
import { copyOf, scratch, sh } from "../support/system.ts";
import { dumpTree, put } from "../support/tree.ts";

const KEEP = { keep: ["wanted"] };
const recordsOf = ({ records }, root) => sh(`cd "$1"; grep -ra '' . | cat -v | sort -s -t: -k1,1`, join(root, records));
const modulesOf = (root) => sh(`find "$1" -name '*.ko' -printf '%f\\n' | sort | xargs`, root);
const withModules = ({ packages }) => packages.filter(({ files }) => files.some((path) => path.endsWith(".ko")));
const from = (files) => files.flatMap((file) => ["--from", file]);
const packageFindings = async (root) => (await check(root)).findings.filter(({ kind }) => kind === "dpkg");

/** The records are those that would be written from nothing for the files that are there. */
async function expectTrue(made, root = made.root) {
  const fresh = await copyOf(root);
  made.record(fresh);
  expect(await recordsOf(made, root)).toBe(await recordsOf(made, fresh));
}

describe.each(DISTRIBUTIONS)("%s", (name) => {
  test.each([false, true])("a prune and a restore keep the records true (merged /usr: %s)", async (isMerged) => {
    const made = await distribution(name, { isMerged });
    const { root } = made;
    const stock = await recordsOf(made, root);
    const files = await Promise.all(withModules(made).map((each) => made.packageFile(each.name)));

    const { warnings, changes } = await prune(root, KEEP);
    expect(warnings).toEqual([]);
    expect(changes.at(-1)).toMatch(/^updated (apk|opkg)'s records of /);
    expect(await modulesOf(root)).toBe("base.ko wanted.ko\n");
    expect(await recordsOf(made, root)).not.toMatch(/\/(helper|soft)\.ko|R:helper/);
    if (name !== "Yocto") await expectTrue(made);
    expect(await packageFindings(root)).toEqual([]);
    expect((await prune(root, KEEP)).outcome).toBe("unchanged");

    expect(await kmodtrim(["restore", root, ...from(files)])).toMatchObject({ status: 0, stderr: "" });
    expect(await recordsOf(made, root)).toBe(stock);
    expect(existsSync(join(root, "var/lib/kmodtrim/removed-modules"))).toBe(false);
  });

  test("the same in a tar, from the unpruned one", async () => {
    const made = await distribution(name);
    const [stock, pruned, unpacked] = ["stock.tar", "pruned.tar", ""].map((file) => join(scratch(), file));
    await sh(`tar -C "$1" -cf "$2" .`, made.root, stock);
    await prune(stock, { ...KEEP, output: pruned });
    await succeed(["restore", pruned, "helper", "--from", stock, "-o", pruned]);
    await sh(`tar -C "$1" -xf "$2"`, unpacked, pruned);
    expect(await modulesOf(unpacked)).toBe("base.ko helper.ko wanted.ko\n");
    if (name !== "Yocto") await expectTrue(made, unpacked);
    expect(await packageFindings(pruned)).toEqual([]);
  });

  test("check compares the records with the disk, and a prune mends them", async () => {
    const made = await distribution(name);
    const [helper, soft] = ["helper.ko", "soft.ko"].map((file) =>
      join(
        made.root,
        made.packages.flatMap(({ files }) => files).find((path) => path.endsWith(file)),
      ),
    );
    rmSync(soft);
    writeFileSync(helper, "signed", { flag: "a" });
    expect((await packageFindings(made.root)).map(({ message }) => message).sort()).toEqual([
      expect.stringMatching(/^1 module of \S+ changed since (apk|opkg) installed it \(\S+helper.ko\)/),
      expect.stringMatching(/^(apk|opkg) lists 1 missing file for \S+ \(\S+soft.ko\)/),
    ]);
    await prune(made.root, KEEP);
    expect(await packageFindings(made.root)).toEqual([]);
  });

  test("the maker's files and changes count, and the packages' own don't", async () => {
    const { root } = await distribution(name);
    const kept = async () => (await plan(root, KEEP)).kernels[0].keep.map((module) => module.name).sort();
    expect(await kept()).toEqual(["base", "wanted"]);
    put(root, { "etc/site.conf": "start=modprobe soft\n" });
    expect(await kept()).toEqual(["base", "soft", "wanted"]);
    put(root, { "usr/bin/own": "#!/bin/sh\nmodprobe helper\n" });
    expect(await kept()).toEqual(["base", "helper", "soft", "wanted"]);
  });

  test("nothing changes while the manager has its lock", async () => {
    const { root, lock } = await distribution(name);
    const locking = lock.includes("apk") ? "flock($f, 2)" : `fcntl($f, 6, my $l = pack("s s x![q] q q i x32", 1))`;
    const holder = spawn("perl", [
      "-e",
      `open($f, ">>", shift); ${locking} or die; syswrite(STDOUT, "!"); <STDIN>`,
      join(root, lock),
    ]);
    await once(holder.stdout, "data");
    const before = await dumpTree(root);
    const refused = await kmodtrim(["prune", root, "--keep", "wanted"], { env: { KMODTRIM_LOCK_TIMEOUT: "0" } });
    holder.stdin.end();
    expect(refused).toMatchObject({ status: 1, stderr: expect.stringContaining(`${lock} is locked by`) });
    expect(await dumpTree(root)).toBe(before);
  });
});

test("opkg's lock is made for the run, and goes with it", async () => {
  const { root, lock } = await distribution("OpenWrt with opkg");
  const isThere = () => existsSync(join(root, lock));
  expect(await withPackagedImage(root, { warn: () => {} }, async () => isThere())).toBe(true);
  expect(isThere()).toBe(false);
});

test("Yocto's lists lose the module and its emptied folders, and keep each other byte", async () => {
  const { root } = await distribution("Yocto");
  const list = join(root, `opt/db/info/${yoctoName("helper")}.list`);
  const kept = `/etc/modprobe.d/helper.conf\t0100644\n/caf\xe9\t0120777\ttarget\n\n/${FOLDER}/kernel/\t040755\n`;
  writeFileSync(list, `/${FOLDER}/kernel/net/helper.ko\t0100644\n${kept}/${FOLDER}/kernel/net/\t040755`, "latin1");
  const status = readFileSync(join(root, "opt/db/status"));
  await prune(root, KEEP);
  expect(readFileSync(list, "latin1")).toBe(kept);
  expect(readFileSync(list.replace(/list$/, "md5sums"), "utf8")).toMatch(/^\w{32} {2}etc\/modprobe.d\/helper.conf\n$/);
  expect(readFileSync(join(root, "opt/db/status"))).toEqual(status);
});

test("apk gets a restored module's rights, and a folder that a package ships empty stays", async () => {
  const made = await distribution("Alpine");
  const { root } = made;
  chmodSync(join(root, FOLDER, "kernel/net/helper.ko"), 0o600);
  made.packages[1].files.push(`${FOLDER}/updates/none`);
  await sh(`mkdir -m 700 "$1"`, join(root, FOLDER, "updates"));
  made.record();
  const stock = await copyOf(root);
  await prune(root, KEEP);
  await succeed(["restore", root, "helper", "--from", stock]);
  await expectTrue(made);
  expect(await recordsOf(made, root)).toMatch(/R:helper.ko\n\S+a:0:0:600\n.*updates\n\S+M:0:0:700\n/s);
});

test.each([
  ["Alpine", "lib/apk/db/installed", (text) => text.slice(0, -9), /installed:\d+ is cut short/],
  ["Alpine", "lib/apk/db/installed", (text) => text.replace("F:etc\n", ""), /installed:7 belongs to no package/],
  ["Alpine", "lib/apk/db/installed", (text) => text.replaceAll("\n", "\r\n"), /installed:1 is no field/],
  ["OpenWrt with apk", "lib/apk/packages/kmod-net.list", () => "\0\0", /kmod-net.list is not text/],
  ["OpenWrt with opkg", "usr/lib/opkg/status", (text) => `<html>\n${text}`, /status:1 is no field/],
  ["OpenWrt with opkg", "usr/lib/opkg/status", () => "", /status has none of their packages/],
  ["OpenWrt with opkg", "usr/lib/opkg/info/player.files-sha256sum", () => "\0\0", /sha256sum is not text/],
])("%s: a damaged %s is left alone, with a warning", async (name, file, damage, cause) => {
  const made = await distribution(name);
  put(made.root, { [file]: damage(readFileSync(join(made.root, file), "latin1")) });
  const before = await recordsOf(made, made.root);
  await expect(prune(made.root, { ...KEEP, strict: true })).rejects.toMatchObject({ code: "strict" });
  expect(await modulesOf(made.root)).toContain("helper.ko");
  expect(await prune(made.root, KEEP)).toMatchObject({
    warningCodes: ["foreign-packages"],
    warnings: [expect.stringMatching(cause)],
  });
  expect(await recordsOf(made, made.root)).toBe(before);
});

test("what OpenWrt's CLEAN_IPKG leaves is no database", async () => {
  const { root } = await distribution("OpenWrt with opkg");
  rmSync(join(root, "usr/lib/opkg/info"), { recursive: true });
  put(root, {
    "usr/lib/opkg/status": "Conffiles:\n /etc/site.conf 00\n",
    "usr/lib/opkg/info/a.control": "Require-User: a\n",
  });
  expect((await prune(root, KEEP)).warnings).toEqual([]);
});
