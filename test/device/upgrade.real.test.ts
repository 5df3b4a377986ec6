import { describe, expect, test } from "vitest";
import { board } from "../boot-loaders/boards.ts";
import { buildDeb } from "../support/dpkg.ts";
import { elfModule } from "../support/elf.ts";
import { kmodtrim, succeed } from "../support/kmodtrim.ts";
import { inTestAll } from "../support/system.ts";
import { put } from "../support/tree.ts";
import { bareDevice, healthy, killedAt, NEW, OLD } from "./bare-device.ts";
import { kernelDebs, MODULES } from "./kernels.ts";

const less = (...paths) => Object.fromEntries(Object.entries(MODULES).filter(([path]) => !paths.includes(path)));
const BEFORE = healthy(`${OLD} 1`, "bus disk old-nic");
/** The bus gains a dependency on a module that is new. */
const GROWN = { ...MODULES, "kernel/drivers/bus/bus.ko": { depends: ["ring"] }, "kernel/lib/ring.ko": {} };
const AFTER = "bus disk old-nic ring";
const ACME = elfModule({ info: ["name=acme", "srcversion=1", `vermagic=${OLD} SMP mod_unload `] });

test.each([
  { system: "debian12", isMerged: false },
  ...inTestAll({ system: "system13", isNew: true }),
  { system: "system13", isNew: true, isSplit: true },
])("apt's later kernel gets what has moved, is renamed, needed or claimed: %o", async (layout) => {
  const device = await bareDevice(layout);
  const modules = {
    ...less("kernel/drivers/block/disk.ko", "kernel/drivers/net/old-nic.ko"),
    "kernel/drivers/moved/disk.ko": { depends: ["bus", "host"], softdep: ["pre: crypto-sum post: beep"] },
    "kernel/drivers/net/new-nic.ko": { alias: ["pci:v00005678d*"] },
    "kernel/fs/base.ko": { alias: ["fs-base"] },
  };
  put(device.root, { "var/lib/kmodtrim/claims/app": "# for the bus\r\ncan-raw" });
  await device.offer("debian", await kernelDebs(NEW, { ...layout, modules, builtin: {} }));
  const printed = await device.step(`apt-get -y install linux-image-${NEW}; cat /boot/loader /vmlinuz.old`);

  expect(printed).toContain("from its package: base can_raw host new_nic scsi_mod sd_mod sum_generic\n");
  expect(printed).not.toMatch(/warning/i);
  expect(printed).toMatch(new RegExp(`${NEW} 1\n${OLD} 1\n$`));
  const kept = "base bus can-raw disk host new-nic scsi_mod sd_mod sum-generic";
  expect(await device.boots()).toEqual(healthy(`${NEW} 1`, kept));

  // The filter has learned from it, so the next kernel needs no package at hand.
  await device.receive("next", await kernelDebs("6.1.0-11-amd64", { ...layout, modules, builtin: {} }));
  await device.step(
    `dpkg --purge linux-image-${OLD} linux-modules-${OLD}; dpkg --unpack /next/*.deb; rm -r /next; dpkg --configure -a`,
  );
  expect(await device.boots()).toEqual(healthy("6.1.0-11-amd64 1", kept));
  await device.expectClean();
});

test.each([
  { folder: "usr/lib/linux-image-@" },
  ...inTestAll({ folder: "lib/modules/@/dtb", system: "system13", isNew: true, isSplit: true }),
])("pruned device trees stay out, until the board's is gone: %o", async ({ folder, ...layout }) => {
  const trees = (version, ...names) =>
    Object.fromEntries(names.map((name) => [`${folder.replace("@", version)}/acme/${name}.dtb`, board(name)]));
  const device = await bareDevice({ ...layout, files: trees(OLD, "ours", "other") });
  await succeed(["prune", device.root, "--dtb", "ours", "--device-trees"]);
  const install = async (version, ...names) => {
    await device.receive(version, await kernelDebs(version, { ...layout, files: trees(version, ...names) }));
    const printed = await device.step(`dpkg -i /${version}/*.deb; dpkg --verify`);
    const present = await device.step(`cd /${folder.replace("@", version)}/acme; echo *; dpkg --verify`);
    return [present, /warning: .* no longer has ours.dtb/.test(printed)];
  };
  expect(await install(NEW, "ours", "other", "later")).toEqual(["ours.dtb\n", false]);
  expect(await install("6.1.0-11-amd64", "renamed", "other")).toEqual(["other.dtb renamed.dtb\n", true]);
  await device.expectClean();
});

test("other series and flavours stay whole, and a module that is gone is missed aloud", async () => {
  const device = await bareDevice();
  for (const version of ["6.12.9-amd64", "6.1.0-10-cloud-amd64"]) {
    await device.receive(version, await kernelDebs(version));
    expect(await device.step(`dpkg -i /${version}/*.deb`)).toContain(`${version} is of another series or flavour`);
    expect((await device.boots()).modules.split(" ")).toHaveLength(Object.keys(MODULES).length);
  }
  await device.receive("new", await kernelDebs(NEW, { modules: less("kernel/drivers/net/old-nic.ko") }));
  expect(await device.step("cd /new; dpkg -i *.deb")).toContain(`warning: kernel ${NEW} no longer has old_nic`);
});

test("dpkg's later run finds the file that an earlier one unpacked, and configuring again needs none", async () => {
  const device = await bareDevice();
  await device.offer("debian", await kernelDebs(NEW, { modules: GROWN }));
  const printed = await device.step(
    `mkdir -p /data/partial; apt-get -y -o Dir::Cache::archives=/data install linux-image-${NEW}`,
  );
  expect(printed).not.toContain("downloading");
  put(device.root, { "var/lib/kmodtrim/claims/app": "can_raw\n" });
  await device.step(`rm -r /data /srv/debian; /var/lib/dpkg/info/linux-image-${NEW}.postinst configure`);
  expect(await device.boots()).toEqual(healthy(`${NEW} 1`, AFTER));
});

test("with no package at hand, a wish for a new alias is warned of", async () => {
  const device = await bareDevice();
  const modules = { ...MODULES, "kernel/drivers/bus/bus.ko": { softdep: ["pre: crypto-sum"] } };
  await device.receive("new", await kernelDebs(NEW, { modules }));
  const printed = await device.step("dpkg --unpack /new/*.deb; rm -r /new; dpkg --configure -a");
  expect(printed.match(/warning: \S+ has changed/g)).toEqual(["warning: bus has changed"]);
});

test("a package of any file name is found in apt's cache", async () => {
  const device = await bareDevice();
  await device.receive("new", await kernelDebs(NEW, { modules: GROWN }));
  await device.step("dpkg --unpack /new/*.deb; mv /new/*.deb /var/cache/apt/archives/kernel.deb; dpkg --configure -a");
  expect(await device.boots()).toEqual(healthy(`${NEW} 1`, AFTER));
});

test("a kernel that can't be saved is not replaced", async () => {
  const device = await bareDevice();
  await device.receive("new", await kernelDebs(OLD, { release: "2" }));
  const failed = await device.shell(": >/boot/.kmodtrim; dpkg -i /new/*.deb");
  expect(failed).toMatchObject({ status: 2, stdout: expect.stringContaining("could not be saved") });
  expect(await device.boots()).toEqual(BEFORE);
});

test("another package's module in kernel/ gets past the filter", async () => {
  const device = await bareDevice();
  await device.receive("acme", [await buildDeb("acme", "1", { [`lib/modules/${OLD}/kernel/acme/acme.ko`]: ACME })]);
  await device.step("dpkg -i /acme/*.deb");
  expect((await device.boots()).modules).toBe("acme bus disk old-nic");
  await device.expectClean();
});

test("a repacked kernel gives what its CI job kept, and the stock one what the device has claimed since", async () => {
  const device = await bareDevice();
  const modules = Object.fromEntries(Object.entries(MODULES).filter(([path]) => /disk|bus|nic|bits/.test(path)));
  const files = {
    [`lib/modules/${NEW}/modules.repacked`]: "keep bits\n",
    [`lib/modules/${NEW}/modules.order`]: `${Object.keys(MODULES).join("\n")}\n`,
  };
  put(device.root, { "var/lib/kmodtrim/claims/app": "can_raw\n" });
  await device.offer("fleet", await kernelDebs(NEW, { modules, files, control: "Kmodtrim-Pruned: yes\n" }));
  await device.offer("debian", await kernelDebs(NEW));
  await device.step("dpkg -i /srv/fleet/*.deb");
  expect(await device.boots()).toEqual(healthy(`${NEW} 1`, "bits bus can-raw disk old-nic"));
});

describe.each([
  ["a new package", { version: NEW }],
  ["a package of the same name and kernel version", { version: OLD }],
  ...inTestAll(
    ["the same names, with the modules on their own", { version: OLD, isSplit: true }],
    ["a package of the same name with a later kernel", { version: NEW, name: "linux-image-board" }],
  ),
])("an upgrade to %s", (_, { version, ...layout }) => {
  const upgrading = async () => {
    const device = await bareDevice(layout);
    await device.receive("new", await kernelDebs(version, { ...layout, release: "2", modules: GROWN }));
    return device;
  };
  const expectUpgraded = async (device) => {
    expect(await device.boots()).toEqual(healthy(`${version} 2`, AFTER));
    await device.expectClean();
    const images = version === NEW && !layout.name ? `${NEW} 2\n${OLD} 1\n` : `${version} 2\n`;
    expect(await device.step("cat /boot/loader /boot/vmlinuz-*")).toBe(`${version} 2\n${images}`);
  };

  test("fails before the boot loader without its package, and goes on by the command that it gives", async () => {
    const device = await upgrading();
    const failed = await device.shell("dpkg --unpack /new/*.deb; mv /new /later; dpkg --configure -a");
    expect(failed).toMatchObject({ status: 1, stdout: expect.stringContaining(`kernel ${version} needs ring`) });
    expect(await device.boots()).toEqual(BEFORE);
    expect(await device.step("cat /boot/loader; readlink /vmlinuz")).toBe(`${OLD} 1\nboot/vmlinuz-${OLD}\n`);
    expect(await kmodtrim(["hook", "disable", "--root", device.root])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("dpkg --configure -a"),
    });

    await device.step("echo 'deb [trusted=yes] copy:/later ./' >/etc/apt/sources.list; apt-get -qq update");
    await device.step(/^ +(\(cd .*)$/m.exec(failed.stdout)[1]);
    await expectUpgraded(device);
  });

  test("leaves the old kernel booting when there is no room, and when it is killed", async () => {
    const device = await upgrading();
    await device.step(killedAt("depmod", version));
    expect(await device.step("cat /vmlinuz /initrd.img")).toBe(`${OLD} 1\n${OLD} 1\n${BEFORE.modules}\n`);
    const full = await device.withRoom(160 * 1024, "dpkg -i /new/*.deb");
    expect(full).toMatchObject({ status: 1, stdout: expect.stringContaining("Make room if the disk is full") });
    expect(await device.boots()).toEqual(BEFORE);
    await device.step(": >/boot/full; ! dpkg --configure -a");
    expect(await device.boots()).toEqual(BEFORE);
    await device.step(`rm /boot/full; ${killedAt("depmod", "-b*")}`);
    expect(await device.boots()).toEqual(BEFORE);
    await device.step(killedAt("mv", "/boot/new*"));
    expect(await device.boots()).toMatchObject({ kernel: `${OLD} 1`, builtFor: `${OLD} 1` });
    await device.step("dpkg --configure -a");
    await expectUpgraded(device);
  });
});

test("a new kernel stays the default while the old one is replaced too, and when both are", async () => {
  const device = await bareDevice();
  await device.receive("new", [...(await kernelDebs(NEW)), ...(await kernelDebs(OLD, { release: "2" }))]);
  const install = "dpkg -i /new/*.deb >/dev/null; readlink /vmlinuz /vmlinuz.old";
  expect(await device.step(`${install}; ${install}`)).toBe(`boot/vmlinuz-${NEW}\nboot/vmlinuz-${OLD}\n`.repeat(2));
  await device.expectClean();
});

test("a module that was built for the old kernel alone is missed aloud", async () => {
  const layout = { name: "linux-image-board" };
  const device = await bareDevice(layout);
  put(device.root, { [`lib/modules/${OLD}/updates/dkms/acme.ko`]: ACME });
  await device.receive("new", await kernelDebs(NEW, { ...layout, release: "2" }));
  expect(await device.step(`depmod ${OLD}; dpkg -i /new/*.deb`)).toContain(`warning: kernel ${NEW} lacks acme`);
});

test("a kernel that was never complete can be purged, and `hook disable` lets the next one in whole", async () => {
  const device = await bareDevice();
  await device.receive("new", await kernelDebs(NEW, { modules: GROWN }));
  await device.step(`: >/boot/full; ! dpkg -i /new/*.deb; rm /boot/full; dpkg --purge linux-image-${NEW}`);
  expect(await device.boots()).toEqual(BEFORE);
  await device.expectClean();
  await succeed(["hook", "disable", "--root", device.root]);
  await device.step("dpkg -i /new/*.deb");
  expect((await device.boots()).modules.split(" ")).toHaveLength(Object.keys(GROWN).length);
});
