import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { hasKvm } from "../../src/verify/boot/kvm.ts";
import { kernelVersion } from "./kmodtrim.ts";
import { must, runGuest, scratch } from "./system.ts";
import { put } from "./tree.ts";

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
 * outside. It has one CPU: emulated on two, a kernel that patches itself now and then hangs. Gives systemd's `state` (`running` when no unit failed), and the script's `output` and `status`.
 */
export async function bootDisk({ disk, kernel, initrd, root = "/dev/vda", format = "raw", append = "", qemu = [] }) {
  const [consoleFile, resultFile] = ["console", "result"].map((name) => join(scratch(), name));
  const { stderr } = await runGuest("timeout", [
    ...[
      "600",
      "qemu-system-x86_64",
      "-M",
      hasKvm("amd64") ? "q35,accel=kvm:tcg" : "q35",
      "-m",
      "1024",
      "-smp",
      "1",
      "-display",
      "none",
      "-no-reboot",
    ],
    ...[
      "-serial",
      `file:${consoleFile}`,
      "-serial",
      `file:${resultFile}`,
      "-nic",
      "user,model=virtio-net-pci,restrict=on",
    ],
    ...["-drive", `file=${disk},format=${format},if=virtio,snapshot=on`, "-kernel", kernel, "-initrd", initrd],
    ...[
      "-append",
      `root=${root} rw console=ttyS0 panic=-1 quiet mitigations=off systemd.default_device_timeout_sec=300 ${append}`,
      ...qemu,
    ],
  ]);
  const read = (file) => (existsSync(file) ? readFileSync(file, "utf8").replaceAll("\r", "") : "");
  const [, state, output, status] = /^(\w+)\n(.*)status=(\d+)\n/s.exec(read(resultFile)) ?? [];
  if (!state)
    throw new Error(`the guest did not finish\n${stderr}\n${read(resultFile)}\n${read(consoleFile).slice(-4000)}`);
  return { state, output, status: Number(status), console: read(consoleFile) };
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
