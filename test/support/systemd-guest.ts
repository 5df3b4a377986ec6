import { writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { hasKvm } from "../../src/verify/boot/kvm.ts";
import { makeInitramfs } from "./busybox-guest.ts";
import { kernelVersion } from "./kmodtrim.ts";
import { bootKernel, serialText } from "./qemu.ts";
import { must, scratch } from "./system.ts";
import { put } from "./tree.ts";

/** Units of every Debian boot that need no module and serve no test. */
export const IDLE_UNITS = [
  ...["getty.target", "timers.target", "e2scrub_reap.service"],
  ...["logind", "user-sessions", "update-utmp", "update-utmp-runlevel", "sysusers", "random-seed", "journal-flush"].map(
    (name) => `systemd-${name}.service`,
  ),
];

/** The files that make a Debian root run `script` once it is up, print the result on its second serial port, and stop. */
export const guestScriptFiles = (script) => ({
  "guest-test.sh": script,
  "etc/systemd/system/guest-test.service": [
    "[Service]",
    "Type=simple",
    "ExecStart=/bin/sh -c 'systemctl is-system-running --wait; sh -e /guest-test.sh; echo status=$$?; stty -F /dev/ttyS1 sane; echo o >/proc/sysrq-trigger'",
    "StandardOutput=file:/dev/ttyS1",
    "StandardError=inherit",
    "",
  ].join("\n"),
  "etc/systemd/system/multi-user.target.wants/guest-test.service": { link: "../guest-test.service" },
});

/**
 * Boots a raw disk that has `guestScriptFiles` on QEMU's q35, with a virtio disk and a NIC that reaches nothing
 * outside. Gives systemd's `state` (`running` when no unit failed), and the script's `output` and `status`.
 */
export async function bootDisk({ disk, kernel, initrd, root = "/dev/vda", format = "raw", ...options }) {
  const { append = "", qemu = [], masked = IDLE_UNITS } = options;
  const resultFile = join(scratch(), "result");
  writeFileSync(resultFile, "");
  const masks = masked.map((unit) => `systemd.mask=${unit}`).join(" ");
  const { stderr, console } = await bootKernel({
    ...{ machine: "q35", mebibytes: 1024, timeout: 600, kernel, initrd },
    append: `root=${root} rw mitigations=off systemd.default_device_timeout_sec=300 ${masks} ${append}`,
    qemu: [
      ...(hasKvm("amd64") ? ["-M", "accel=kvm:tcg"] : []),
      ...["-serial", `file:${resultFile}`, "-nic", "user,model=virtio-net-pci,restrict=on"],
      ...["-drive", `file=${disk},format=${format},if=virtio,snapshot=on`, ...qemu],
    ],
  });
  const result = serialText(resultFile);
  const [, state, output, status] = /^(\w+)\n(.*)status=(\d+)\n/s.exec(result) ?? [];
  if (!state) throw new Error(`the guest did not finish\n${stderr}\n${result}\n${console.slice(-4000)}`);
  return { state, output, status: Number(status), console };
}

/**
 * An initramfs that mounts the disk by the root's own modules and does no more, for a test that is not about the
 * initramfs. Debian's takes as long as all the rest of the boot.
 */
export async function bareInitramfs(root) {
  const where = ["-d", root, "-S", kernelVersion(root), "-C", "/dev/null"];
  const listed = await must("modprobe", [...where, "--show-depends", "--all", "virtio_pci", "virtio_blk", "ext4"]);
  const paths = [...new Set(listed.match(/(?<=^insmod )\S+/gm))];
  const modules = Object.fromEntries(paths.map((path) => [relative(root, path), path]));
  const init = `#!/bin/busybox sh
    /bin/busybox --install -s /bin
    for module in ${Object.keys(modules).join(" ")}; do insmod $module; done
    mkdir /root; mount -t devtmpfs dev /dev; mount -t proc proc /proc; mount -t ext4 /dev/vda /root
    init=$(grep -o ' init=[^ ]*' /proc/cmdline | cut -d = -f 2)
    exec switch_root /root \${init:-/sbin/init}\n`;
  return makeInitramfs("amd64", modules, { init });
}

/** Boots a Debian root folder with its own kernel and initramfs, and runs `script` there. The root gets the script's files. */
export async function bootRoot(root, script, options = {}) {
  put(root, guestScriptFiles(script));
  const disk = join(scratch(), "disk.img");
  await must("mke2fs", ["-q", "-t", "ext4", "-d", root, disk, "1500M"]);
  const version = kernelVersion(root);
  return bootDisk({
    disk,
    kernel: join(root, `boot/vmlinuz-${version}`),
    initrd: join(root, `boot/initrd.img-${version}`),
    ...options,
  });
}
