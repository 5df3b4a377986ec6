import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { withPrepared } from "../../src/verify/boot/guest.ts";
import { qemuArguments } from "../../src/verify/boot/qemu.ts";
import { made, readImage } from "../support/images.ts";
import { kernelVersion, kmodtrim, LSMOD, realRoot, succeed } from "../support/kmodtrim.ts";
import { fixture, must, scratch, sh } from "../support/system.ts";
import { IDLE_UNITS } from "../support/systemd-guest.ts";
import { put } from "../support/tree.ts";
import { efiProgram, objcopyUki } from "../support/uki.ts";
import { fakeRoot, X86_HEADER } from "./fake-root.ts";
import { bootJson } from "./roots.ts";
import { uefiDisk } from "./uefi-disk.ts";

const DRIVERS = ["virtio_pci", "virtio_blk", "nvme", "ext4", "squashfs", "dmi-sysfs"];
const LOADER = { "EFI/BOOT/BOOTX64.EFI": "no program" };
const WORDS = "console=ttyS0 .* init=/.kmodtrim-boot/init.sh";

const uki = (stub) =>
  efiProgram({ ".sdmagic": `#### LoaderInfo: systemd-stub ${stub} ####`, ".cmdline": "own", ".linux": X86_HEADER });
const UKI = { ...LOADER, "EFI/Linux/a.efi": uki(257) };
const systemd = (version) => ({
  "sbin/init": { link: "/usr/lib/systemd/systemd" },
  "usr/lib/systemd/systemd": "x",
  [`usr/lib/x86_64-linux-gnu/systemd/libsystemd-shared-${version}.so`]: "x",
});

const fakeDisk = async (esp, { files = {}, drivers = DRIVERS, ...options } = {}) =>
  uefiDisk(await fakeRoot({ "etc/os-release": "", ...files }, drivers), esp, options);
const prepared = (disk, how, use) => withPrepared(disk, { prefersUefi: true, tasks: {}, warn: () => {}, ...how }, use);
const smbiosOf = ({ folder, uefi }) =>
  uefi.records.map((name) => readFileSync(join(folder, name)).subarray(5, -2).toString());

test.for([
  ["a folder", () => fakeRoot(), [], 2, "--uefi starts a partitioned disk that has a boot loader"],
  ["--kernel", () => fakeDisk(UKI), ["--kernel", "6.1"], 2, "the disk's boot loader chooses the kernel"],
  ["no loader", () => fakeDisk({ "EFI/BOOT/BOOTAA64.EFI": "x" }), [], 1, "with a boot loader for amd64"],
  ["an unknown loader", () => fakeDisk(LOADER), [], 1, "no unified image, loader entry or grub.cfg"],
  ["other hardware", () => fakeDisk(UKI, { drivers: ["sdhci-pci", "mmc_block"] }), [], 1, "is for other hardware"],
  ["an old systemd", () => fakeDisk(UKI, { filesystem: "squashfs", files: systemd(247) }), [], 1, "systemd 252 or"],
])("--uefi refuses %s", async ([, make, args, status, message]) => {
  const result = await kmodtrim(["boot", await make(), "--uefi", ...args]);
  expect(result).toMatchObject({ status, stdout: "", stderr: expect.stringContaining(message) });
});

test("missing firmware is named by its package", async () => {
  const folder = scratch();
  put(folder, Object.fromEntries(readdirSync("/usr/share/qemu/firmware").map((name) => [`qemu/firmware/${name}`, ""])));
  const result = await kmodtrim(["boot", await fakeDisk(UKI)], { env: { XDG_CONFIG_HOME: folder } });
  expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining("install the Debian package ovmf") });
});

test("UEFI is the default only for a disk that has a unified image, and that it can start", async () => {
  const ways = (disk, how = {}) =>
    prepared(disk, how, async ({ guest, notes }) => [qemuArguments(guest).includes("-kernel"), notes.join()]);
  const unified = await fakeDisk(UKI);
  expect(await ways(unified)).toEqual([false, expect.not.stringContaining("not tried")]);
  expect((await ways(unified, { uefi: false }))[0]).toBe(true);
  expect((await ways(await fakeDisk({ ...LOADER, "loader/entries/a.conf": "linux /a" })))[0]).toBe(true);
  const own = await prepared(unified, {}, async (like) => like);
  expect((await ways(await fakeRoot({}, DRIVERS), { like: own }))[0]).toBe(true);
  const sealed = await fakeDisk(UKI, { filesystem: "squashfs" });
  expect(await ways(sealed)).toEqual([true, expect.stringContaining("boot loader and command line were not tried")]);
});

test("each command line keeps its words and gets ours, and a disk is chosen that has its root", async () => {
  const disk = await fakeDisk({
    "EFI/debian/grubx64.efi": "GRUB",
    "EFI/debian/grub.cfg":
      "menuentry a {\r\n\tlinux\t/a root=/dev/nvme0n1p2 --- single\r\n  linuxefi /b # old\r\n}\r\n",
    "loader/entries/a.conf": "linux /a\noptions one\noptions two\ninitrd /i\n",
    "loader/entries/b.conf": "linux /b",
    "loader/entries/c.conf": "linux /EFI/Linux/new.efi\n",
    "EFI/Linux/old.efi": uki(252),
    "EFI/Linux/new.efi": uki(254),
  });
  await prepared(disk, {}, async ({ guest }) => {
    const copy = `${join(guest.folder, guest.files.disk)}@@1M`;
    const text = (path) => must("mtype", ["-i", copy, `::${path}`]);
    expect(guest.disk.name).toBe("nvme");
    expect(await text("EFI/debian/grub.cfg")).toMatch(RegExp(`p2 ${WORDS} --- single\n  linuxefi /b ${WORDS} # old\n`));
    expect(await text("loader/entries/a.conf")).toMatch(RegExp(`options one\noptions two ${WORDS}\ninitrd`));
    expect(await text("loader/entries/b.conf")).toMatch(RegExp(`^linux /b\noptions ${WORDS}\n$`));
    expect(await text("loader/entries/c.conf")).not.toContain("options");
    expect(await text("EFI/Linux/old.efi")).toMatch(RegExp(`own ${WORDS}`));
    expect(await text("EFI/Linux/new.efi")).not.toContain("console");
    expect(smbiosOf(guest)).toEqual([expect.stringMatching(`^io.systemd.stub.kernel-cmdline-extra=${WORDS}$`)]);
    expect(await text("EFI/BOOT/BOOTX64.EFI")).toBe("GRUB");
    expect(
      await readImage(join(guest.folder, guest.files.disk), async (image) => image.list("/.kmodtrim-boot")),
    ).toContain("agent.sh");
  });
});

test("a root that can't be changed gets the workload whole, in records that an old systemd reads", async () => {
  const files = {
    ...systemd(252),
    "etc/fstab": "LABEL=gone /my-data ext4\n/dev/mmcblk0p1 /efi vfat ro\n",
    "etc/repart.d/a.conf": "",
  };
  const disk = await fakeDisk(UKI, { filesystem: "squashfs", files });
  const workload = Buffer.from(Array.from({ length: 9000 }, (_, index) => index % 251));
  const at = await made('qemu-img convert -O qcow2 "$1" disk.qcow2', disk);
  await prepared(at("disk.qcow2"), { tasks: { workload } }, async ({ guest }) => {
    const strings = smbiosOf(guest);
    const parts = strings.flatMap((text) => /:kmodtrim\.workload\.\d+=(.*)/.exec(text)?.[1] ?? []);
    expect(Buffer.concat(parts.map((part) => Buffer.from(part, "base64")))).toEqual(workload);
    expect(Math.max(...strings.map(({ length }) => length))).toBeLessThan(4090);
    const unit = (name) => atob(strings.find((text) => text.includes(`:${name}=`)).split(".mount=")[1]);
    expect(unit("my\\x2ddata.mount")).toContain("ConditionPathExists=!/");
    expect(unit("efi.mount")).toContain("What=/dev/vda1\nType=vfat\nOptions=ro");
    const copy = join(guest.folder, guest.files.disk);
    await must("cmp", ["-n", String(statSync(disk).size), disk, copy]);
    expect(statSync(copy).size).toBeGreaterThan(2 ** 30);
  });
});

test("the ESP of a disk under dm-verity takes the words, and the root stays as it is", async () => {
  const esp = { ...LOADER, "loader/entries/a.conf": "linux /a\noptions roothash=00\n" };
  const disk = await fakeDisk(esp, { filesystem: "verity", files: systemd(257) });
  await prepared(disk, { uefi: true }, async ({ guest }) => {
    const copy = join(guest.folder, guest.files.disk);
    const entry = await must("mtype", ["-i", `${copy}@@1M`, "::loader/entries/a.conf"]);
    expect(entry).toMatch(/roothash=00 console=.* systemd.wants=kmodtrim-boot.service/);
    await must("cmp", ["-i", "9M", disk, copy]);
  });
});

test("a boot loader that doesn't start ends the boot, with the firmware's words", async () => {
  const result = await bootJson(await fakeDisk(UKI), "true");
  expect(result).toMatchObject({
    status: 1,
    uefi: true,
    problem: expect.stringContaining("could start no boot loader"),
  });
  expect(result.console.join("\n")).toContain("failed to load Boot");
});

/** A pruned Debian 12, and its kernel and an initramfs that has squashfs too. */
async function debian12(fstab) {
  const idle = Object.fromEntries(IDLE_UNITS.map((unit) => [`etc/systemd/system/${unit}`, { link: "/dev/null" }]));
  const root = await realRoot("debian12", { ...idle, "etc/fstab": fstab, "etc/initramfs-tools/modules": "squashfs\n" });
  await succeed(["prune", root, "--lsmod", LSMOD, "--keep", "squashfs,vfat"]);
  const version = kernelVersion(root);
  await sh(
    'mkdir "$1/efi"; rm "$1"/boot/initrd*; chroot "$1" mkinitramfs -o "/boot/initrd.img-$2" "$2"',
    root,
    version,
  );
  return { root, kernel: `/boot/vmlinuz-${version}`, initramfs: `/boot/initrd.img-${version}` };
}

if (process.env.KMODTRIM_TEST_ALL) {
  test("GRUB starts a writable root, with the init that its menu names", async () => {
    const { root, kernel, initramfs } = await debian12("LABEL=ESP /efi vfat defaults\n");
    put(root, { "sbin/first": "#!/bin/sh\necho ran >/run/first\nexec /sbin/init\n" });
    await sh('chmod +x "$1/sbin/first"', root);
    const esp = {
      "EFI/debian/grubx64.efi": readFileSync(join(await fixture("grub12"), "grubx64.efi")),
      "EFI/debian/grub.cfg": `search.fs_label root root
        linux ${kernel} root=/dev/sda2 ro init=/sbin/first\ninitrd ${initramfs}\nboot\n`,
    };
    const disk = await uefiDisk(root, esp, { mebibytes: 800 });
    const result = await bootJson(disk, "cat /run/first; findmnt -no SOURCE /efi", ["--uefi"]);
    expect(result).toMatchObject({ status: 0, root: "sata", workload: { output: ["ran", "/dev/sda1"] } });
  });

  test("systemd 252 takes the agent and a large workload into a squashfs root", async () => {
    const { root, kernel, initramfs } = await debian12(
      "tmpfs /var tmpfs defaults\nLABEL=gone /srv ext4\n/dev/mmcblk0p1 /efi vfat\n",
    );
    const program = join(scratch(), "uki");
    const [linux, initrd] = [kernel, initramfs].map((path) => readFileSync(join(root, path)));
    await objcopyUki({ ".cmdline": "root=PARTLABEL=root", ".initrd": initrd, ".linux": linux }, program);
    const esp = { "EFI/BOOT/BOOTX64.EFI": readFileSync(program) };
    const disk = await uefiDisk(root, esp, { filesystem: "squashfs", mebibytes: 400 });
    const result = await bootJson(
      disk,
      `#!/bin/sh\n${"# filler\n".repeat(200_000)}findmnt -no FSTYPE /; findmnt -no FSTYPE /efi`,
    );
    expect(result).toMatchObject({ status: 0, uefi: true, workload: { output: ["squashfs", "vfat"] } });
  });
}
