import { expect, test } from "vitest";
import { editImage, readImage } from "../support/images.ts";
import { must } from "../support/system.ts";
import { card, layoutOf } from "./cards.ts";

const TYPE = {
  esp: "type=U",
  xbootldr: "type=bc13c2ff-59e6-4262-a352-b275fd6f7172",
  usr: "type=b0e01050-ee5f-4390-949a-9101b17104e9",
  var: "type=4d21b016-b534-45c2-a9fb-5c16e091fd2d",
};
const root = (fstab = "", files = {}, more = {}) => ({
  fs: "ext4",
  files: { "usr/lib/modules/1/a.ko": "", lib: { link: "usr/lib" }, "etc/fstab": fstab, ...files },
  ...more,
});
const bareRoot = (fstab = "") => ({ fs: "ext4", files: { lib: { link: "usr/lib" }, "etc/fstab": fstab } });
const pi = (line = "", more = {}) => ({ fs: "fat", files: { "config.txt": "", "cmdline.txt": line }, ...more });
const ESP = { fs: "fat", files: { "EFI/BOOT/BOOTX64.EFI": "" }, fields: TYPE.esp };
const BOOT = { fs: "ext4", files: { "vmlinuz-1": "" } };
const USR = { fs: "ext4", files: { "lib/modules/1/a.ko": "", "share/x": "" } };
const VAR = { fs: "ext4", files: { "lib/dpkg/status": "" } };
const UNCLEAN = { finish: "debugfs -w -R 'ssv state 0' part" };
const LUKS = { fs: "none", finish: "printf 'LUKS\\272\\276' | dd of=part conv=notrunc status=none" };
const KERNEL = { "boot/vmlinuz-1": "" };

test("a partition is found by every kind of name", async () => {
  const [id, uuid] = ["0c6bd2d5-0f3e-4b0a-9a49-7d1f6e1f8a01", "5a1e5a1e-1111-4222-8333-444455556666"];
  const sources = [
    ...["UUID=AB12-CD34", "UUID=ab12-cd34", 'UUID="AB12-CD34"', "/dev/disk/by-uuid/AB12-CD34"],
    ...["LABEL=MY\\040BOOT", 'LABEL="MY BOOT"', "/dev/disk/by-label/MY\\x20BOOT"],
    ...[`PARTUUID=${id.toUpperCase()}`, `/dev/disk/by-partuuid/${id}`, "PARTLABEL=fw", "/dev/disk/by-partlabel/fw"],
    "/dev/disk/by-path/platform-mmc-part1",
  ];
  const fstab = [...sources.map((source, index) => `${source} /at/${index} vfat`), `UUID=${uuid} /var ext4`];
  const fat = { fs: "fat", files: { x: "x" }, options: "-i ab12cd34 -n 'MY BOOT'", fields: `uuid=${id}, name=fw` };
  const at = await card([fat, root(fstab.join("\n")), { ...VAR, options: `-U ${uuid}` }]);
  const found = (image) => sources.filter((_, index) => image.readText(`/at/${index}/x`) === "x");
  expect(await readImage(at("in"), found)).toEqual(sources);
  expect((await layoutOf(at)).mounts).toContain("/var 3");
});

test.for([
  ["an MBR's PARTUUID", [pi(), root("PARTUUID=1234abcd-01 /boot/firmware/ vfat")], ["/boot/firmware 1"], "dos"],
  [
    "nodes, nested in any order",
    [ESP, BOOT, root("/dev/nvme0n1p1 /boot/efi vfat\n/dev/nvme0n1p2 /boot ext4\n/dev/nvme0n1p4 /var auto"), VAR],
    ["/boot 2", "/boot/efi 1", "/var 4"],
  ],
  ["a node of another disk", [VAR, root("/dev/mmcblk0p2 / ext4\n/dev/sda1 /data ext4")], []],
  [
    "a mount unit, which beats fstab",
    [VAR, root("/dev/sda9 /var ext4", { "etc/systemd/system/var.mount": "[Mount]\nWhat=/dev/vda1\nWhere=/var" })],
    ["/var 1"],
  ],
  ["a boot partition's node on another disk", [pi("root=/dev/sda2"), root("/dev/mmcblk0p1 /boot vfat")], ["/boot 1"]],
  ["fstab's /usr", [bareRoot("/dev/sda2 /usr ext4 ro"), USR], ["/usr 2"]],
  [
    "a squashfs at /usr, over hidden modules",
    [root("/dev/sda2 /usr squashfs"), { ...USR, fs: "squashfs" }],
    ["/usr 2"],
  ],
  [
    "the modules alone",
    [bareRoot("/dev/sda2 /lib/modules ext4"), { fs: "ext4", files: { "1/a.ko": "" } }],
    ["/usr/lib/modules 2"],
  ],
  [
    "mount.usr=",
    [pi("root=/dev/sda2 mount.usr=PARTLABEL=b"), bareRoot(), USR, { ...USR, fields: "name=b" }],
    ["/boot 1", "/usr 4"],
  ],
  [
    "GPT types",
    [ESP, { ...BOOT, fields: TYPE.xbootldr }, bareRoot(), { ...USR, fields: TYPE.usr }, { ...VAR, fields: TYPE.var }],
    ["/boot 2", "/efi 1", "/usr 4", "/var 5"],
  ],
  ["a type that is marked no-auto", [root(), { ...VAR, fields: `${TYPE.var}, attrs=GUID:63` }], []],
  ["an ESP that nothing mounts", [ESP, root("", { ...KERNEL, "boot/efi/.keep": "" })], ["/boot/efi 1"]],
  ["noauto", [pi(), root("/dev/sda1 /boot vfat noauto")], ["/boot 1"]],
  [
    "noauto, where the root has files of its own",
    [pi(), root("/dev/sda1 /boot vfat noauto", KERNEL)],
    ["/boot/firmware 1"],
  ],
  [
    "a name that only the device knows",
    [pi(), root("/dev/disk/by-slot/boot /boot/firmware vfat")],
    ["/boot/firmware 1"],
  ],
  [
    "a data partition's folders, named like a kernel and an initramfs",
    [root("", KERNEL), { fs: "ext4", files: { "image/a.jpg": "", "initramfs-tools/modules": "" } }],
    [],
  ],
  [
    "data partitions, read or not",
    [
      { fs: "fat", files: { "photo.jpg": "" } },
      root("/dev/sda3 /home ext4\n/dev/mapper/data /data xfs\nLABEL=stick /media/usb vfat", KERNEL),
      { ...VAR, ...UNCLEAN },
      LUKS,
    ],
    [],
  ],
])("a disk is put together by %s", async ([, parts, mounts, label]) => {
  expect(await layoutOf(await card(parts, label))).toMatchObject({ mounts, warnings: [] });
});

test.for([
  [[root("LABEL=var /var ext4")], /^in: \/var .* no partition LABEL=var, which the fstab names.*packages' lists/],
  [[root("/dev/sda2 /var ext4"), { ...VAR, ...UNCLEAN }], /\/var .*partition 2 of in is not clean.*e2fsck/],
  [[root("/dev/sda2 /boot ext4 noauto"), LUKS], /\/boot .*partition 2 of in is a LUKS volume.*command line/],
  [[root("", KERNEL), { ...LUKS, fields: TYPE.xbootldr }], /\/boot .*partition 2/],
  [[root(), { fs: "none", finish: "seq 99 | dd of=part conv=notrunc status=none" }], /\/boot .*holds no filesystem/],
  [[root("/dev/sda2 /data ext4\n/data/var /var none bind"), LUKS], /\/var .*partition 2 of in is a LUKS/],
  [[root("/dev/md0 /boot ext4")], /\/boot .*no partition \/dev\/md0/],
  [[root("/dev/sda2 /etc ext4"), VAR], /\/etc .*--keep/],
  [[root("LABEL=v /var ext4"), ...[VAR, VAR].map((part) => ({ ...part, options: "-L v" }))], /partition 2 or 3/],
  [[root("", { "var/lib/dpkg/status": "" }), { ...VAR, fields: TYPE.var }], /\/var .*the root has files there too/],
])("a partition that matters and is not read gets a warning (%#)", async ([parts, warning]) => {
  expect(await layoutOf(await card(parts))).toEqual({
    root: 1,
    mounts: [],
    warnings: [expect.stringMatching(warning)],
  });
});

test("each root of an A/B card has its own boot partition, and sees the other's", async () => {
  const chooser = { fs: "fat", files: { "autoboot.txt": "" } };
  const at = await card([chooser, pi("root=/dev/mmcblk0p4"), pi("root=/dev/mmcblk0p5"), root(), root()]);
  await expect(layoutOf(at)).rejects.toFailWith(/several partitions: 4 .*, 5 .*--partition/);
  expect(await layoutOf(at, { partition: "5" })).toEqual({
    root: 5,
    mounts: ["/boot 3", "/boot/firmware 1", "/efi 2 of another root"],
    warnings: [],
  });
  const others = (image) => ["/boot", "/boot/firmware", "/efi"].map((at) => image.servesAnotherRoot(`${at}/x`));
  expect(await readImage(at("in"), others, { partition: "4" })).toEqual([false, false, true]);
});

test("of two roots, the one that every command line names is taken, and a change says so", async () => {
  const at = await card([pi("root=PARTUUID=1234abcd-01/PARTNROFF=2"), root(), root()], "dos");
  const notes = await editImage(at("in"), at("out"), (image) => image.remove("/lib/modules/1/a.ko"));
  expect(notes).toEqual([expect.stringMatching(/took partition 3 for the root.* --partition 2/)]);
  expect(at.changed()).toEqual([3]);
});

test("with no command line, it is the one that has the type of a root", async () => {
  const at = await card([root(), root("", {}, { fields: "type=b921b045-1df0-41c3-af44-4c6f280d3fae" })]);
  expect((await layoutOf(at)).root).toBe(2);
});

test("--partition picks one of two for /usr, with its root", async () => {
  const at = await card([bareRoot(), { ...USR, fields: TYPE.usr }, { ...USR, fields: TYPE.usr }]);
  await expect(layoutOf(at)).rejects.toFailWith(/several partitions: 2 .*, 3 /);
  expect(await layoutOf(at, { partition: "3" })).toEqual({ root: 1, mounts: ["/usr 3"], warnings: [] });
});

test("a boot partition in an unusual place and a bound folder are reached by both their paths", async () => {
  const fstab = "/dev/sda1 /boot/uboot vfat\n/dev/sda3 /data ext4\n/data/var /var none bind";
  const at = await card([pi(), root(fstab, KERNEL), { fs: "ext4", files: { "var/lib/dpkg/status": "" } }]);
  const reals = (image) => ["/boot/uboot/config.txt", "/var/lib/dpkg/status"].map((path) => image.route(path).end);
  expect(await readImage(at("in"), reals)).toEqual(["/boot/firmware/config.txt", "/data/var/lib/dpkg/status"]);
});

test("each change goes to its partition, and what a mount hides stays", async () => {
  const fstab = "/dev/sda1 /boot/efi vfat\n/dev/sda3 /usr squashfs\n/dev/sda4 /var ext4\n/dev/sda5 /home ext4";
  const hiding = root(fstab, { "var/lib/dpkg/status": "hidden", "var/only": "hidden" });
  const at = await card([ESP, hiding, { ...USR, fs: "squashfs" }, VAR, VAR]);
  await editImage(at("in"), at("out"), (image) => {
    expect(image.list("/var")).toEqual(["lib", "lost+found"]);
    image.write("/var/lib/dpkg/status", "new");
    image.write("/lib/modules/1/b.ko", "new");
    image.remove("/boot");
    image.write("/boot/new", "new");
  });
  expect(at.changed()).toEqual([1, 2, 3, 4]);
  const paths = ["/var/lib/dpkg/status", "/usr/lib/modules/1/b.ko", "/boot/new", "/boot/efi/EFI/BOOT/BOOTX64.EFI"];
  expect(await readImage(at("out"), (image) => paths.map((path) => image.readText(path)))).toEqual([
    "new",
    "new",
    "new",
    undefined,
  ]);
  const under = (number) =>
    must("debugfs", ["-R", "cat /var/lib/dpkg/status", `${at("out")}?offset=${at.offset(number)}`]);
  expect(await under(2)).toBe("hidden");
});
