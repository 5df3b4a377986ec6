import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { buildDeb } from "../support/dpkg.ts";
import { succeed } from "../support/kmodtrim.ts";
import { inTestAll } from "../support/system.ts";
import { dumpTree, put } from "../support/tree.ts";
import { bareDevice, killedAt, NEW, OLD } from "./bare-device.ts";
import { kernelDebs, MODULES } from "./kernels.ts";

const WITH_TREEFS = "bits bus disk old-nic sum-generic tables treefs";
const REPACKED = { modules: { "kernel/drivers/bus/bus.ko": {} }, control: "Kmodtrim-Pruned: yes\n" };
const modulesOf = async (device) => (await device.boots()).modules;

test.each([{ enable: "--watch" }, ...inTestAll({ system: "system13", isNew: true, isSplit: true })])(
  "an alias brings its module with all that it needs, and prunes and upgrades keep them: %o",
  async (layout) => {
    const device = await bareDevice(layout);
    await device.offer("debian", await kernelDebs(OLD, layout), "file");
    expect(await device.step("kmodtrim-restore fs-tree")).toBe(
      `restored to kernel ${OLD}: bits sum_generic tables treefs\n`,
    );
    expect(await device.step("rm -r /srv/debian; kmodtrim-restore treefs base")).toBe(
      `treefs was there already in kernel ${OLD}, and stays from now on\nbase is built into kernel ${OLD}\n`,
    );
    expect(await device.step("dpkg -S treefs.ko")).toMatch(/^linux-\S+: \S+\/kernel\/fs\/tree\/treefs.ko/);
    await device.expectClean();

    await device.receive("new", await kernelDebs(NEW, layout));
    await device.step("dpkg --unpack /new/*.deb; rm -r /new; dpkg --configure -a");
    if (layout.enable === undefined) expect(await modulesOf(device)).toBe(WITH_TREEFS);
    await succeed(["prune", device.root]);
    expect(await modulesOf(device)).toBe(WITH_TREEFS);
  },
);

test("the blacklist doesn't hold back what a line of modprobe.d loads with a module", async () => {
  const device = await bareDevice();
  put(device.root, {
    "etc/modprobe.d/with.conf": "softdep beep pre: crypto-sum\ninstall can-raw /sbin/modprobe fs-tree\n",
    "etc/modprobe.d/blacklist.conf": "blacklist sum-generic\nblacklist treefs\n",
  });
  await device.offer("debian", await kernelDebs(OLD), "file");
  expect(await device.step("kmodtrim-restore beep")).toBe(`restored to kernel ${OLD}: beep sum_generic\n`);
  expect(await device.step("kmodtrim-restore can-raw")).toBe(`restored to kernel ${OLD}: bits can_raw tables treefs\n`);
});

test("a download passes over a repacked package, and says when the archive has dropped the version", async () => {
  const device = await bareDevice();
  const expectRefusal = async (message) =>
    expect(await device.shell("kmodtrim-restore host")).toMatchObject({
      status: 1,
      stdout: expect.stringContaining(message),
    });
  await expectRefusal("run `apt-get update`");
  await device.offer("fleet", await kernelDebs(OLD, REPACKED));
  await device.offer("later", await kernelDebs(OLD, { release: "2" }));
  await device.step("cp /srv/fleet/*.deb /srv/later/*.deb /var/cache/apt/archives");
  await expectRefusal(`no archive in apt's lists has the stock linux-image-${OLD} 1`);
  await device.offer("debian", await kernelDebs(OLD));
  await device.step("mv /srv/debian /srv/away");
  await expectRefusal("the archive has dropped that version");

  // apt's cache would take 70 MB with Debian's lists.
  const restoring = "mv /srv/away /srv/debian; rm /var/cache/apt/*.bin; kmodtrim-restore host; ls /var/cache/apt";
  expect(await device.step(restoring)).toMatch(/downloading.*\nrestored.*\narchives\n$/);
  expect(await modulesOf(device)).toBe("bus disk host old-nic scsi_mod sd_mod");
  await device.expectClean();
});

test("--from takes the stock package alone, and bad input or a full disk changes nothing", async () => {
  const device = await bareDevice();
  await device.receive("a folder", await kernelDebs(OLD));
  await device.receive("slim", await kernelDebs(OLD, REPACKED));
  await device.receive("later", await kernelDebs(OLD, { release: "2" }));
  await device.step("cp /a?folder/*.deb /stock.deb; head -c 20000 /stock.deb >/cut.deb");
  const state = () => Promise.all(["lib/modules/", "var/lib", "etc"].map((path) => dumpTree(join(device.root, path))));
  const before = await state();
  for (const [words, status, message] of [
    ["", 2, "name at least one module"],
    ["treefs --from", 2, "--from needs a file"],
    ["--force treefs", 2, "there is no option --force"],
    ["--kernel ../.. treefs", 1, `there is no kernel ../..; there is ${OLD}`],
    ["--from /none.deb treefs", 1, "there is no file /none.deb"],
    ["--from /etc/passwd treefs", 1, "is no Debian package"],
    ["--from /slim/*.deb treefs", 1, "was repacked by kmodtrim"],
    ["--from /later/*.deb treefs", 1, `is another build: give linux-image-${OLD} 1 all`],
    ["--from /cut.deb treefs", 1, "it is damaged"],
    ["--from /stock.deb treefs nothing '*' '$(reboot)'", 1, "has no module or alias nothing * $(reboot);"],
  ]) {
    const result = await device.shell(`kmodtrim-restore ${words}`);
    expect(result, words).toMatchObject({ status, stdout: expect.stringContaining(message) });
  }
  expect(await device.withRoom(128 * 1024, "kmodtrim-restore --from /stock.deb treefs")).toMatchObject({ status: 1 });
  expect(await state()).toEqual(before);

  await device.step(`cd /a?folder; kmodtrim-restore --kernel=${OLD} can-raw.ko,beep --from *.deb`);
  expect(await modulesOf(device)).toBe("beep bus can-raw disk old-nic");
  await device.expectClean();
});

test("it stands back while dpkg runs, and after a kill the next run finishes the work", async () => {
  const device = await bareDevice();
  await device.receive("stock", await kernelDebs(OLD));
  const command = "kmodtrim-restore --from /stock/*.deb treefs";
  const locking = `open LOCK, ">>", "/var/lib/dpkg/lock"; fcntl LOCK, 6, $whole = pack "s x30", 1 or die; system @ARGV`;
  expect(await device.step(`perl -e '${locking}' ${command}`)).toContain("dpkg is running");

  await device.step(killedAt("mv", "*/tables.ko", command));
  expect(await modulesOf(device)).toBe("bus disk old-nic");
  await device.step(command);
  expect(await modulesOf(device)).toBe(WITH_TREEFS);
  await device.expectClean();
});

test("a package that claims a removed module prints a command that brings it back", async () => {
  const device = await bareDevice();
  const edit = (folder) => succeed(["snippets", "can_raw", "disk", "--dir", join(folder, "DEBIAN")]);
  await device.receive("app", [await buildDeb("app", "1", {}, { edit })]);
  await device.offer("debian", await kernelDebs(OLD));
  const warnings = (await device.step("dpkg -i /app/*.deb")).match(/^warning: .*/gm);
  const command = `kmodtrim-restore --kernel ${OLD} can_raw`;
  expect(warnings).toEqual([
    `warning: app needs can_raw, which was pruned from kernel ${OLD}; bring it back with: ${command}`,
  ]);
  expect(await device.step(`${command}; dpkg -i /app/*.deb`)).not.toContain("warning");
  expect(await modulesOf(device)).toBe("bus can-raw disk old-nic");
});

test("a repacked kernel gets what was restored to the one before, and the record can be taken back", async () => {
  const device = await bareDevice({ enable: "--watch" });
  const modules = Object.fromEntries(Object.entries(MODULES).filter(([path]) => /disk|bus|nic/.test(path)));
  const files = { [`lib/modules/${NEW}/modules.order`]: `${Object.keys(MODULES).join("\n")}\n` };
  await device.offer("fleet", await kernelDebs(NEW, { ...REPACKED, modules, files }));
  await device.offer("debian", [...(await kernelDebs(OLD)), ...(await kernelDebs(NEW))]);
  const [claim, edited] = ["var/lib/kmodtrim/claims/kmodtrim-restore", "\ufeffsum-generic\r\n# ours\r\nbits"];
  put(device.root, { [claim]: edited });
  await device.step("kmodtrim-restore treefs sum_generic; dpkg -i /srv/fleet/*.deb");
  expect(await device.boots()).toMatchObject({ kernel: `${NEW} 1`, inInitramfs: WITH_TREEFS });

  expect(readFileSync(join(device.root, claim), "utf8")).toBe(`${edited}\ntreefs\n`);
  await succeed(["prune", device.root]);
  put(device.root, { [claim]: "" });
  await succeed(["prune", device.root]);
  expect(await modulesOf(device)).toBe("bus disk old-nic");
});
