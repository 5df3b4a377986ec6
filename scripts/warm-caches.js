// Saves V8's compiled code for `add` and for `prune`, by running each on a tiny root that has what most roots do.
import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";

const KERNEL = "lib/modules/1.0";
const UNITS = "lib/systemd/system";
const FILES = {
  [`${KERNEL}/modules.builtin`]: "kernel/fs/ext4.ko\nkernel/drivers/virtio_blk.ko\nkernel/drivers/virtio_pci.ko\n",
  [`${KERNEL}/modules.builtin.modinfo`]: "ext4.alias=fs-ext4\0",
  ...Object.fromEntries(["order", "dep", "alias", "symbols"].map((name) => [`${KERNEL}/modules.${name}`, ""])),
  [`${UNITS}/multi-user.target`]: "[Unit]\nWants=a.service a.socket a.mount\n",
  [`${UNITS}/a.service`]:
    "[Unit]\nConditionPathExists=/a\n[Service]\nEnvironment=A=b\nExecStart=/bin/a $A %i\nExecStop=/bin/kmod\n",
  [`${UNITS}/a.socket`]: "[Socket]\nAccept=no\n",
  [`${UNITS}/a.mount`]: "[Mount]\nWhat=a\nType=ext4\n",
  "lib/systemd/systemd": "\0",
  "lib/udev/rules.d/a.rules": 'SUBSYSTEM=="block", RUN+="/bin/a", RUN{builtin}+="kmod load a"\n',
  "sbin/init": "\0",
  "bin/kmod": "\0",
  "bin/a":
    '#!/bin/sh\n. /etc/a\nf() { env kmod "$1"; }\nfor a in $A $(cat /etc/a); do\n case $a in b) f "$a";; esac\n modprobe $a >/dev/null\ndone\n',
  "etc/a": "A=a\n",
  "etc/fstab": "/dev/vda / ext4 defaults\n",
  "etc/modprobe.d/a.conf": "softdep a pre: b\n",
  "etc/modules": "ext4\n",
  "etc/sysctl.conf": "a.b = 1\n",
  lsmod: "Module Size Used by\next4 1 0\nvirtio_blk 1 0\nvirtio_pci 1 0\n",
};

const root = mkdtempSync("build/root-");
const warm = (...args) => spawnSync(process.execPath, ["scripts/warm-cache.cjs", "dist/kmodtrim.bundle.cjs", ...args]);
warm("add", "a", "--owner", "a", "--root", root);
for (const [path, text] of Object.entries(FILES)) {
  mkdirSync(dirname(`${root}/${path}`), { recursive: true });
  writeFileSync(`${root}/${path}`, text, { mode: 0o755 });
}
warm("prune", root, "--lsmod", `${root}/lsmod`, "--dry-run");
rmSync(root, { recursive: true });
