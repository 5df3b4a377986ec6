import { statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { flash } from "../support/flash.ts";
import { unprivileged } from "../support/images.ts";
import { LSMOD, realRoot, succeed } from "../support/kmodtrim.ts";
import { QUICK_KERNEL } from "../support/qemu.ts";
import { fixture, must, runGuest, scratch, sh } from "../support/system.ts";
import { bootDisk, guestScriptFiles } from "../support/systemd-guest.ts";

const MIB = 1 << 20;

/** Does the work of a Raspberry Pi's firmware, which QEMU lacks: boots what the card's config.txt names. */
async function bootPi(folder) {
  const script = `take() { mcopy -i card@@4M "::$1" "$2"; }
    take config.txt config; take cmdline.txt cmdline; take bcm2837-rpi-3-b.dtb tree
    take "$(sed -n 's/^kernel=//p' config)" kernel; take "$(sed -n 's/^initramfs //p' config)" initrd
    : >console
    timeout 600 qemu-system-aarch64 -M raspi3b -display none -serial file:console -drive file=card,if=sd,format=raw \\
      -kernel kernel -initrd initrd -dtb tree \\
      -append "$(cat cmdline) earlycon=pl011,0x3f201000 keep_bootcon printk.devkmsg=on mitigations=off ${QUICK_KERNEL}" &
    # This machine can't power off, so the guest ends on a marker.
    while kill -0 $! && ! grep -q -e @@end -e 'panic -' console; do sleep 0.2; done; sleep 0.2; kill $!; wait`;
  const { stderr } = await runGuest("sh", ["-ec", script], { cwd: folder });
  return (await sh('cat "$1/console" || true', folder)) + stderr;
}

const ON_THE_PI = `set -e
grep -q '^dummy ' /proc/modules
grep -q ' /boot/firmware vfat' /proc/mounts
modprobe rtc-pcf8523
grep -q '^rtc_pcf8523 ' /proc/modules
cd /
grep /kernel/ var/lib/dpkg/info/linux-image-*.md5sums | md5sum -cs
`;

test("a Raspberry Pi 3 card is pruned and shrunk by an ordinary user, flashed by its block map, and boots", async () => {
  const card = join(await fixture("pi3-card"), "card.img");
  const { folder, kmodtrim } = await unprivileged();
  const at = (name) => join(folder, name);
  const flags = ["--dtb", "bcm2837-rpi-3-b", "--initramfs", "--device-trees", "--shrink", "--json"];
  // Nothing on the card would grow it, and a tree can't tell what is plugged in.
  const accept = ["--accept", "no-upgrade-room,plugged-devices"];
  const pruned = await kmodtrim(["prune", card, ...flags, ...accept, "-o", "small.img", "--bmap", "small.img.bmap"]);
  expect(pruned).toMatchObject({ status: 0, stderr: "" });
  const { kernels, changes } = JSON.parse(pruned.stdout);
  expect(kernels[0].keep.length).toBeLessThan(200);
  expect(changes.at(-1)).toContain("does not grow at its first boot");
  expect(statSync(at("small.img")).size).toBeLessThan(448 * MIB);
  expect(JSON.parse((await kmodtrim(["prune", "small.img", "--json", "-o", "/dev/null"])).stdout).outcome).toBe(
    "unchanged",
  );

  await flash(at("small.img"), at("small.img.bmap"), at("card"), 512);
  await must("e2fsck", ["-fn", `${at("card")}?offset=${256 * MIB}`]);
  await succeed(["check", at("card")]);
  const listed = await must("mdir", ["-b", "-i", `${at("card")}@@4M`]);
  expect(listed).toContain("bcm2837-rpi-3-b.dtb");
  expect(listed).not.toContain("bcm2711-rpi-4-b.dtb");
  await must("mcopy", ["-i", `${at("card")}@@4M`, "-", "::firstrun.sh"], { input: ON_THE_PI });
  expect(await bootPi(folder)).toMatch(/EXT4-fs \(mmcblk\dp2\): mounted.*@@end 0/s);
  expect(statSync(at("initrd")).size).toBeLessThan(4 * MIB);
});

const VAR = "4d21b016-b534-45c2-a9fb-5c16e091fd2d";
const FSTAB = `PARTLABEL=root / ext4 defaults 0 0
LABEL=boot /boot ext4 defaults 0 0
PARTLABEL=var /var ext4 x-systemd.growfs 0 0
`;
const IN_THE_SYSTEM = `findmnt -no TARGET /boot; findmnt -no TARGET /var
dpkg --verify; dpkg --audit
echo "$(($(findmnt -bno SIZE /var) >> 30)) GiB"`;

test("a GPT disk with separate /boot and /var is pruned and shrunk, boots with dpkg content, and grows as it says", async () => {
  const root = await realRoot("debian12", {
    ...guestScriptFiles(IN_THE_SYSTEM),
    "etc/fstab": FSTAB,
    "etc/repart.d/var.conf": "[Partition]\nType=var\n",
  });
  const folder = scratch();
  const at = (name) => join(folder, name);
  await sh(
    `cd "$1"; mv "$2"/{boot,var} .; mkdir "$2"/{boot,var}; find var/lib/apt/lists var/cache/apt -type f -delete
    truncate -s 2G disk.img
    printf '%s\\n' 'label: gpt' 1MiB,127MiB 'size=896MiB, name=root' 'size=1000MiB, name=var, type=${VAR}' | sfdisk -q disk.img
    fill() { mke2fs -qF -t ext4 -L "$1" -E offset=$(($3 << 20)),nodiscard -d "$2" disk.img "$4"M; }
    fill boot boot 1 127; fill root "$2" 128 896; fill var var 1024 1000`,
    ...[folder, root],
  );
  const flags = ["--lsmod", LSMOD, "--initramfs", "--shrink", "--json", "-o", at("small.img")];
  const { warnings, changes } = JSON.parse(await succeed(["prune", at("disk.img"), ...flags]));
  expect(warnings).toEqual([]);
  expect(changes.at(-1)).toMatch(/grows again.*systemd-repart enlarges partition 3, and x-systemd.growfs/);
  expect(statSync(at("small.img")).size).toBeLessThan(1200 * MIB);

  await sh(
    `cd "$1"; truncate -s 4G small.img
    for name in vmlinuz initrd.img; do debugfs -R "dump $(cd boot; ls $name-*) $name" "small.img?offset=$((1 << 20))"; done`,
    folder,
  );
  const disk = { disk: at("small.img"), kernel: at("vmlinuz"), initrd: at("initrd.img"), root: "PARTLABEL=root" };
  expect(await bootDisk(disk)).toMatchObject({ state: "running", output: "/boot\n/var\n2 GiB\n", status: 0 });
});
