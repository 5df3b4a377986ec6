import { linkSync, mkdirSync, renameSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { check, plan, prune } from "../../src/index.ts";
import { succeed } from "../support/kmodtrim.ts";
import { must, scratch } from "../support/system.ts";
import { put, VERSION } from "../support/tree.ts";
import { EVERY_MODULE, INITRD, initramfsOf, LOADED, lsmodOf, machine, planned, saved } from "./machine.ts";

const lsmod = () => [saved(lsmodOf(LOADED))];
const LIVE_BOOT = { "usr/share/initramfs-tools/scripts/live": "" };
const PREPARE_ROOT = "usr/lib/ostree/prepare-root.conf";
const MKOSI = { "usr/lib/clock-epoch": "" };
const KERNEL = `lib/modules/${VERSION}`;

test.for([
  ["live-boot", LIVE_BOOT, "squashfs overlay usb_storage"],
  ["dracut's settings", { "etc/dracut.conf.d/a.conf": 'add_dracutmodules+=" dmsquash-live "\n' }, "squashfs overlay"],
  ["dracut's module", { "usr/lib/dracut/modules.d/90dmsquash-live/module-setup.sh": "" }, "squashfs overlay"],
  ["composefs", { [PREPARE_ROOT]: "[composefs]\nenabled = yes\n" }, "erofs overlay"],
  ["composefs if there is one", { [PREPARE_ROOT]: "[composefs]\nenabled=maybe\n" }, "erofs overlay"],
  ["a transient /etc", { [PREPARE_ROOT]: "[composefs]\nenabled = no\n[etc]\ntransient = true\n" }, "overlay", "erofs"],
  ["bootc's parameters", { "usr/lib/bootc/kargs.d/a.toml": "kargs = [\n 'modules-load=veth', # \"x\"\n]\n" }, "veth"],
  ["bootc's filesystem", { "usr/lib/bootc/install/a.toml": '[install.filesystem.root]\ntype = "xfs"\n' }, "xfs"],
  ["a commit's modprobe.d", { [PREPARE_ROOT]: "", "usr/etc/modprobe.d/a.conf": "softdep tun pre: veth\n" }, "veth"],
  ["a commit's /usr/etc", { [PREPARE_ROOT]: "", "usr/etc/modules-load.d/a.conf": "veth\n" }, "veth", "overlay"],
])("%s keeps its modules with no warning", async ([, files, names, spare = "nfs"]) => {
  const { kept, codes } = await planned(await machine({ fstab: null, files }), { lsmod: lsmod() });
  expect([kept, codes]).toEqual([expect.arrayContaining(names.split(" ")), []]);
  expect(kept).not.toContain(spare);
});

test.for(["kargs = [", 'kargs = "quiet"'])("the file %j of kargs.d gets a warning", async (text) => {
  const root = await machine({ files: { "usr/lib/bootc/kargs.d/a.toml": text } });
  expect((await planned(root, { lsmod: lsmod() })).text).toMatch(
    /^\/usr\/lib\/bootc\/kargs.d\/a.toml: bootc can't read/,
  );
});

test.for([
  [LIVE_BOOT, null, INITRD, "squashfs", 1],
  [LIVE_BOOT, "UUID=1 ext4", INITRD, "squashfs", 0],
  [{ [PREPARE_ROOT]: "[composefs]\nenabled = signed\n" }, null, `${KERNEL}/initramfs.img`, "erofs", 1],
])("with %j and the root %j, %s without %s has %i faults", async ([files, fstab, path, name, count]) => {
  const root = await machine({ fstab, files });
  put(root, {
    [path]: initramfsOf(
      root,
      EVERY_MODULE.filter((each) => each !== name),
    ),
  });
  expect((await check(root)).findings.map(({ subject }) => subject)).toEqual(Array(count).fill(name));
  expect((await prune(root, { lsmod: lsmod(), initramfs: true })).changes.join()).toContain(`${path}: `);
});

test.for([
  ["mkosi's tree", MKOSI],
  ["a kernel that waits for its ESP", { [`${KERNEL}/vmlinuz`]: "", "efi/loader/loader.conf": "" }],
  ["the settings of a UKI", { "etc/kernel/install.conf": "layout=uki\n", "etc/kernel/cmdline": "quiet\n" }],
  ["an ostree commit", { "usr/etc/hostname": "a\n" }],
  ["a key for verity", { "usr/lib/verity.d/a.crt": "", "etc/fstab": "LABEL=a / ext4 ro\n" }],
  ["updates under verity", { "usr/lib/sysupdate.d/a.transfer": "[Target]\nMatchPartitionType=usr-verity\n" }],
])("%s gets one warning, until the layout is given", async ([, files]) => {
  const root = await machine({ fstab: null, files });
  const { codes, text } = await planned(root, { lsmod: lsmod() });
  expect([codes, text]).toEqual([["unseen-layout"], expect.stringMatching(/--repart DIR.*--cmdline TEXT/)]);
  expect((await check(root)).warnings).toEqual([text]);
  for (const layout of [{ cmdline: ["rootfstype=erofs"] }, { repart: [saved("[Partition]\nType=root\n", "a.conf")] }])
    expect((await plan(root, { lsmod: lsmod(), ...layout })).warnings).toEqual([]);
});

test.for([
  ["no sign", {}],
  ["an fstab", { ...MKOSI, "etc/fstab": "LABEL=a / ext4\n" }],
  ["a command line", { ...MKOSI, "etc/kernel/cmdline": "root=LABEL=a\n" }],
  ["definitions", { ...MKOSI, "usr/lib/repart.d/a.conf": "[Partition]\nType=root\nFormat=erofs\n" }],
])("a root with %s gets no warning of its layout", async ([, files]) => {
  expect((await plan(await machine({ fstab: null, files }), { lsmod: lsmod() })).warnings).toEqual([]);
});

test("what a hard link keeps is not counted as freed, in a folder or a tar", async () => {
  const root = await machine();
  const [xfs, nfs] = ["xfs/xfs.ko", "nfs/nfs.ko"].map((path) => join(root, KERNEL, "kernel/fs", path));
  const whole = await plan(root, { lsmod: lsmod() });
  expect(whole.hardLinked).toBeUndefined();
  mkdirSync(join(root, "objects"));
  linkSync(xfs, join(root, "objects/1.file"));
  linkSync(join(root, KERNEL, "kernel/fs/ext4/ext4.ko"), join(root, "objects/2.file"));
  // Both of these names go.
  linkSync(nfs, `${nfs}.new`);
  renameSync(`${nfs}.new`, nfs.replace("nfs.ko", "nfsv3.ko"));
  const tar = join(scratch(), "root.tar");
  await must("tar", ["-C", root, "-cf", tar, "."]);
  const { bytes } = whole.kernels[0].remove.find(({ name }) => name === "xfs");
  for (const image of [root, tar])
    expect((await plan(image, { lsmod: lsmod() })).hardLinked).toEqual([{ of: VERSION, files: 1, bytes }]);

  await must("cp", ["-al", root, join(scratch(), "repository")]);
  const said = async (command) => (await succeed([command, root, "--lsmod", ...lsmod()])).replace(/\s+/g, " ");
  expect(await said("plan")).toMatch(/would free 0 B .* hard links/);
  expect(await said("prune")).toMatch(/is not freed: hard links/);
});
