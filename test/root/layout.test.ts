import { readFileSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { check, prune } from "../../src/index.ts";
import { kmodtrim } from "../support/kmodtrim.ts";
import { scratch } from "../support/system.ts";
import { put } from "../support/tree.ts";
import { EVERY_MODULE, INITRD, initramfsOf, LOADED, lsmodOf, machine, planned, saved } from "./machine.ts";

const SYSTEMD = { "lib/systemd/systemd": "\x7fELF" };
const lsmod = () => [saved(lsmodOf(LOADED))];
const files = (definitions, folder = "") =>
  Object.fromEntries(
    definitions.map((text, index) => [`${folder}${index}0-part.conf`, `[Partition]\n${text.replaceAll(" ", "\n")}\n`]),
  );
function folderOf(content) {
  const folder = scratch();
  put(folder, content);
  return folder;
}
const SEALED = ["Type=esp", "Type=root Format=erofs CopyFiles=/ Verity=data", "Type=root-verity Verity=hash"];
const selectionOf = (root) => readFileSync(join(root, "var/lib/kmodtrim/selection.json"), "utf8");

let before;
beforeAll(async () => {
  before = await planned(await machine({ fstab: null, files: SYSTEMD }), { lsmod: lsmod() });
});

/** What a plan keeps beyond the same plan without the layout. */
async function keptFor(options, own = {}) {
  const root = await machine({ fstab: null, files: { ...SYSTEMD, ...own } });
  const after = await planned(root, { lsmod: lsmod(), ...options });
  expect(after.codes).toEqual([]);
  return after.kept
    .filter((name) => !before.kept.includes(name))
    .sort()
    .join(" ");
}

const PARTITIONS = [
  [SEALED, "dm_mod dm_verity erofs nls_cp437 overlay vfat"],
  [["Type=xbootldr"], "nls_cp437 vfat"],
  [["Type=C12A7328F81F11D2BA4B00A0C93EC93B CopyBlocks=auto"], "nls_cp437 vfat"],
  [["Type=root SizeMinBytes=1G"], ""],
  [["Type=root CopyFiles=/"], ""],
  [["Type=root-arm64 Format=xfs Encrypt=tpm2"], "dm_crypt dm_mod xfs"],
  [["Type=root Format=xfs Encrypt=off Verity=off"], "xfs"],
  [["Type=root Format=erofs Format=xfs"], "xfs"],
  [["Type=usr Format=squashfs"], "squashfs"],
  [["Type=usr", "Type=usr-verity"], "dm_mod dm_verity erofs squashfs"],
  [["Type=swap Encrypt=key-file"], "dm_crypt dm_mod"],
  [["Type=swap Format=swap", "Type=root Format=empty"], ""],
  [["Type=linux-generic Format=xfs MountPoint=/data"], "xfs"],
];

test.for(PARTITIONS)("%j keeps %j, from --repart or from the root", async ([definitions, names]) => {
  expect(await keptFor({ repart: [folderOf(files(definitions))] })).toBe(names);
  expect(await keptFor({}, files(definitions, "usr/lib/repart.d/"))).toBe(names);
});

test("a partition that is copied from a file may have any filesystem", async () => {
  const repart = [folderOf(files(["Type=root CopyBlocks=/build/root.img"]))];
  expect((await keptFor({ repart })).split(" ")).toEqual(expect.arrayContaining(["erofs", "squashfs", "xfs"]));
});

test("a command line settles whether there is an overlay, and the layout counts without inference", async () => {
  const layout = { repart: [folderOf(files(SEALED))], cmdline: ["modules-load=veth"] };
  const root = await machine({ fstab: null, files: { "etc/kernel/cmdline": "modules-load=dummy\n" } });
  const { kept, codes } = await planned(root, { lsmod: lsmod(), infer: false, ...layout });
  expect([
    kept
      .filter((name) => !LOADED.includes(name))
      .sort()
      .join(" "),
    codes,
  ]).toEqual(["dm_mod dm_verity erofs nls_cp437 veth vfat", []]);
});

test("a drop-in counts, and a link to /dev/null defines nothing", async () => {
  const content = { ...files(["Type=home Format=xfs"]), "00-part.conf.d/a.conf": "[Partition]\nFormat=erofs\n" };
  const folder = folderOf(content);
  symlinkSync("/dev/null", join(folder, "50-off.conf"));
  expect(await keptFor({ repart: [folder] })).toBe("erofs");
  const inRoot = Object.entries(content).map(([name, text]) => [`etc/repart.d/${name}`, text]);
  expect(await keptFor({}, Object.fromEntries(inRoot))).toBe("erofs");
});

test.for([
  ["quiet console=ttyS0 systemd.verity=no", ""],
  ["rd.systemd.verity", "dm_mod dm_verity"],
  ["roothash=12ab", "dm_mod dm_verity erofs squashfs"],
  ["roothash=12ab rootfstype=erofs", "dm_mod dm_verity erofs"],
  ["systemd.verity_root_data=PARTLABEL=a rootfstype=squashfs", "dm_mod dm_verity squashfs"],
  ["root=tmpfs usrhash=12ab mount.usrfstype=erofs", "dm_mod dm_verity erofs"],
  ["mount.usr=PARTLABEL=usr", "erofs squashfs"],
  [
    "root=dissect systemd.image_policy=root=encrypted:usr=signed mount.usrfstype=erofs",
    "dm_crypt dm_mod dm_verity erofs",
  ],
  ["root=gpt-auto systemd.volatile=overlay", "overlay"],
  ["root=UUID=1 composefs=12ab", "erofs overlay"],
  ["root=UUID=1 ostree=/ostree/boot.1/os/12ab/0", "erofs overlay"],
])("--cmdline %j keeps %j", async ([line, names]) => {
  expect(await keptFor({ cmdline: [line] })).toBe(names);
});

test("the layout is stored, so a later prune and check need no folder, until it is turned off", async () => {
  const root = await machine({ fstab: null, files: SYSTEMD });
  const folder = folderOf({
    ...files(SEALED, "mkosi.repart/"),
    "trim.toml": 'repart = "mkosi.repart"\ncmdline = "systemd.volatile=overlay"\n',
  });
  await prune(root, { lsmod: lsmod(), config: join(folder, "trim.toml") });
  const stored = selectionOf(root);
  expect(stored).not.toContain(folder);
  expect((await prune(root, { config: join(folder, "trim.toml") })).outcome).toBe("unchanged");
  rmSync(folder, { recursive: true });
  expect((await prune(root)).outcome).toBe("unchanged");
  expect((await check(root)).findings).toEqual([]);
  const { kernels } = await prune(root, { repart: false, cmdline: false });
  expect(kernels[0].remove.map(({ name }) => name)).toEqual(expect.arrayContaining(["dm_verity", "erofs", "overlay"]));
  expect(selectionOf(root)).not.toMatch(/repart|cmdline/);
});

test("a definition that is given again replaces what it said", async () => {
  const root = await machine({ fstab: null });
  await prune(root, { lsmod: lsmod(), keep: ["erofs"], repart: [folderOf(files(["Type=root Format=xfs"]))] });
  const { kept } = await planned(root, { repart: [folderOf(files(["Type=root Format=erofs"]))] });
  expect(kept).not.toContain("xfs");
});

test.for([
  ["--repart", () => folderOf(files(SEALED))],
  ["--cmdline", () => "roothash=12ab rootfstype=erofs"],
])("check %s fails a root that was pruned without it", async ([flag, value]) => {
  const root = await machine({ fstab: null });
  await prune(root, { lsmod: lsmod() });
  const { status, stdout } = await kmodtrim(["check", root, flag, value()]);
  expect(status).toBe(1);
  expect(stdout.replace(/\s+/g, " ")).toMatch(/no driver for the root's dm-verity \(says --.*it lacks dm_verity/);
});

test.for([
  ["roothash=1 rootfstype=erofs", "dm_verity"],
  ["roothash=1 rootfstype=erofs", "erofs"],
  ["root=tmpfs usrhash=1 mount.usrfstype=erofs", "dm_verity"],
  ["root=tmpfs mount.usr=LABEL=a mount.usrfstype=erofs", "erofs"],
  ["root=tmpfs mount.usr=LABEL=a mount.usrfstype=erofs", "virtio_pci"],
  ["root=UUID=1 systemd.volatile=overlay", "overlay"],
])("with %j the initramfs must have %s, although the root's own menu does without", async ([line, name]) => {
  const root = await machine({ files: { "boot/grub/grub.cfg": "linux /vmlinuz root=UUID=1\n" } });
  const held = EVERY_MODULE.filter((each) => each !== name);
  put(root, { [INITRD]: initramfsOf(root, held) });
  await prune(root, { lsmod: lsmod(), cmdline: [line] });
  expect((await check(root)).findings).toMatchObject([{ kind: "root", severity: "error", subject: name }]);
});

test.for([
  ["an empty folder", () => ["--repart", scratch()], /defines no partition/],
  ["no folder", () => ["--repart", join(scratch(), "none")], /none/],
  ["mkosi's own folder", () => ["--repart", folderOf({ "mkosi.conf": "[Output]\nFormat=disk\n" })], /no Type=/],
  ["an empty line", () => ["--cmdline", " "], /is empty/],
  ["a file for a line", () => ["--cmdline", "/etc/kernel/cmdline"], /names a file/],
])("%s is refused", async ([, flags, message]) => {
  const { status, stderr } = await kmodtrim(["plan", await machine(), "--keep", "ext4", ...flags()]);
  expect([status > 0, stderr]).toEqual([true, expect.stringMatching(message)]);
});
