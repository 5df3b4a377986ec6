// Saves V8's compiled code for `add`, `plan` and `prune`, by running each on a tiny root that has what most roots do.
import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";

const KERNEL = "lib/modules/1.0";
const UNITS = "lib/systemd/system";
const FILES = {
  [`${KERNEL}/modules.builtin`]: "kernel/fs/ext4.ko\nkernel/drivers/virtio_blk.ko\nkernel/drivers/virtio_pci.ko\n",
  [`${KERNEL}/modules.builtin.modinfo`]: "ext4.alias=fs-ext4\0",
  [`${KERNEL}/modules.order`]: "kernel/fs/a.ko\nkernel/fs/b.ko\nkernel/fs/vfat.ko\n",
  [`${KERNEL}/kernel/fs/a.ko`]: module("name=a\0alias=fs-a*\0softdep=pre: b\0depends=\0"),
  [`${KERNEL}/kernel/fs/b.ko`]: module("name=b\0"),
  [`${KERNEL}/kernel/fs/vfat.ko`]: module("name=vfat\0"),
  "var/lib/dpkg/status": `Package: linux-image-1.0\nStatus: install ok installed\nConffiles:\n /etc/a ${"0".repeat(32)}\n`,
  "var/lib/dpkg/info/linux-image-1.0.list": `/${KERNEL}/kernel/fs/vfat.ko\n`,
  "var/lib/dpkg/info/linux-image-1.0.md5sums": "",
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
  "etc/passwd": "root:x:0:0::/root:/bin/sh\n",
  "etc/profile": "[ -r /etc/a ] && . /etc/a\n",
  "etc/b.conf": "a = b\n",
  "etc/sysctl.conf": "a.b = 1\n",
  lsmod: "Module Size Used by\na 1 0\next4 1 0\nvirtio_blk 1 0\nvirtio_pci 1 0\n",
};

/** An ELF file with no sections but a .modinfo and their names. */
function module(info) {
  const names = "\0.modinfo\0";
  const head = Buffer.alloc(4 * 64);
  head.write("\x7fELF\x02\x01\x01", "latin1");
  const fields = { 16: 1, 18: 62, 40: 64, 58: 64, 60: 3, 62: 1 };
  const sections = { 152: 256, 160: names.length, 192: 1, 216: 256 + names.length, 224: info.length };
  for (const [at, value] of Object.entries({ ...fields, ...sections })) head.writeUInt16LE(value, Number(at));
  return Buffer.concat([head, Buffer.from(names + info)]);
}

const root = mkdtempSync("build/root-");
const warm = (...args) => spawnSync(process.execPath, ["scripts/warm-cache.cjs", "dist/kmodtrim.bundle.cjs", ...args]);
warm("add", "a", "--owner", "a", "--root", root);
for (const [path, text] of Object.entries(FILES)) {
  mkdirSync(dirname(`${root}/${path}`), { recursive: true });
  writeFileSync(`${root}/${path}`, text, { mode: 0o755 });
}
// Where a tool is missing, a run stops early, and its cache is only the smaller for it.
spawnSync("depmod", ["-b", root, "1.0"], { env: { PATH: `${process.env.PATH}:/usr/sbin:/sbin` } });
spawnSync("tar", ["-C", root, "-cf", `${root}.tar`, "."]);
const evidence = ["--lsmod", `${root}/lsmod`];
warm("plan", root, ...evidence);
warm("prune", `${root}.tar`, "-o", `${root}.tar`, ...evidence);
warm("prune", root, ...evidence);
rmSync(`${root}.tar`, { force: true });
rmSync(root, { recursive: true });
