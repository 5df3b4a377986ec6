import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { newMember, writeArchive } from "../../src/image/formats/cpio/newc.ts";
import { planImage } from "../../src/operations/plan.ts";
import { must, scratch, shared } from "../support/system.ts";
import { put, smallRoot, VERSION } from "../support/tree.ts";

const inKernel = (modules) =>
  Object.fromEntries(Object.entries(modules).map(([path, fields]) => [`kernel/${path}.ko`, fields]));
const filesystem = (type, ...depends) => ({ alias: `fs-${type}`, depends });

/** A small kernel with a driver or two of each kind that a root may be behind. */
const MODULES = inKernel({
  "arch/x86/kvm/kvm": {},
  "fs/ext4/ext4": filesystem("ext4", "jbd2"),
  "fs/jbd2/jbd2": {},
  "fs/xfs/xfs": filesystem("xfs"),
  "fs/fat/vfat": filesystem("vfat"),
  "fs/squashfs/squashfs": filesystem("squashfs"),
  "fs/erofs/erofs": filesystem("erofs"),
  "fs/nls/nls_cp437": {},
  "fs/efivarfs/efivarfs": filesystem("efivarfs"),
  "fs/overlayfs/overlay": filesystem("overlay"),
  "fs/ubifs/ubifs": filesystem("ubifs", "ubi"),
  "fs/nfs/nfs": filesystem("nfs"),
  "fs/nfs/nfsv3": { depends: ["nfs"] },
  "fs/fuse/virtiofs": filesystem("virtiofs"),
  "fs/9p/9p": filesystem("9p"),
  "net/9p/9pnet_virtio": {},
  "drivers/virtio/virtio_pci": {},
  "drivers/virtio/virtio_mmio": {},
  "drivers/block/virtio_blk": {},
  "drivers/block/loop": { alias: "devname:loop-control" },
  "drivers/nvme/host/nvme": {},
  "drivers/ata/ahci": { depends: ["libata"] },
  "drivers/ata/libata": { depends: ["scsi_mod"] },
  "drivers/scsi/scsi_mod": {},
  "drivers/scsi/sd_mod": { depends: ["scsi_mod"] },
  "drivers/scsi/iscsi_tcp": { depends: ["scsi_mod"] },
  "drivers/usb/core/usbcore": {},
  "drivers/usb/host/xhci-pci": { depends: ["usbcore"] },
  "drivers/usb/storage/usb-storage": { depends: ["usbcore", "scsi_mod"] },
  "drivers/usb/serial/ftdi_sio": { depends: ["usbcore"] },
  "drivers/mmc/core/mmc_block": {},
  "drivers/mmc/host/sdhci": {},
  "drivers/mmc/host/sdhci-pci": { depends: ["sdhci"] },
  "drivers/mtd/ubi/ubi": {},
  "drivers/mtd/spi-nor/spi-nor": {},
  "drivers/md/dm-mod": { alias: "devname:mapper/control" },
  "drivers/md/dm-crypt": { depends: ["dm_mod"] },
  "drivers/md/dm-verity": { depends: ["dm_mod"] },
  "drivers/md/md-mod": {},
  "drivers/md/raid1": { alias: "md-level-1", depends: ["md_mod"] },
  "drivers/net/ethernet/intel/e1000/e1000": {},
  "drivers/net/dummy": {},
  "drivers/net/tun": {},
  "drivers/net/veth": {},
  "drivers/net/netconsole": {},
  "drivers/input/evdev": {},
  "drivers/acpi/button": {},
  "sound/core/snd": { depends: ["soundcore"] },
  "sound/soundcore": {},
});

const nameOf = (path) => basename(path, ".ko").replaceAll("-", "_");
const pathOf = (name) => `lib/modules/${VERSION}/${Object.keys(MODULES).find((path) => nameOf(path) === name)}`;

/** `MODULES` with some of them built in, as `addKernel` takes it. */
export function kernelWith(builtIn = []) {
  const entries = Object.entries(MODULES).map(([path, { depends = [], ...fields }]) => [
    path,
    { ...fields, depends: depends.filter((name) => !builtIn.includes(name)) },
  ]);
  const side = (wanted) => Object.fromEntries(entries.filter(([path]) => builtIn.includes(nameOf(path)) === wanted));
  return { modules: side(false), builtin: side(true) };
}

const made = new Map();

/** A root with an init and that kernel. `fstab` is the device and the type of its root, or null for no fstab. */
export async function machine({ fstab = "UUID=1 ext4", files = {}, builtIn = [], init = true } = {}) {
  const { modules, builtin } = kernelWith(builtIn);
  if (!made.has(String(builtIn))) made.set(String(builtIn), shared(await smallRoot(modules, { builtin })));
  const root = join(scratch(), "root");
  cpSync(made.get(String(builtIn)), root, { recursive: true, verbatimSymlinks: true });
  put(root, {
    ...(init && { "sbin/init": "\x7fELF" }),
    ...(fstab && { "etc/fstab": `${fstab.replace(" ", " / ")}\n` }),
    ...files,
  });
  return root;
}

export const INITRD = `boot/initrd.img-${VERSION}`;

/** An uncompressed initramfs with the modules of these names out of `root`, and `files`. */
export function initramfsOf(root, names, files = {}) {
  const modules = names.map((name) => [pathOf(name), readFileSync(join(root, pathOf(name)))]);
  const all = [...Object.entries({ init: "#!/bin/sh\nexec switch_root /root /sbin/init\n", ...files }), ...modules];
  return writeArchive(all.map(([name, data]) => newMember(name, { mode: 0o100755, links: 1 }, Buffer.from(data))));
}

export const EVERY_MODULE = Object.keys(MODULES).map(nameOf);
/** What a virtual machine with a virtio disk has loaded. */
export const LOADED = "kvm snd soundcore evdev button tun loop ext4 jbd2 virtio_blk virtio_pci".split(" ");

/** What lsmod prints where these modules are loaded. */
export function lsmodOf(names) {
  const dependsOf = (name) => Object.entries(MODULES).find(([path]) => nameOf(path) === name)?.[1].depends ?? [];
  const rows = names.map((name) => {
    const users = names.filter((other) => dependsOf(other).includes(name));
    return `${name.padEnd(22)} 16384  ${users.length} ${users.join(",")}`.trimEnd();
  });
  return `Module                  Size  Used by\n${rows.join("\n")}\n`;
}

export function saved(text, name = "lsmod.txt") {
  const path = join(scratch(), name);
  writeFileSync(path, text);
  return path;
}

/** A plan's kept names for its first kernel, and its warnings' codes and text. */
export async function planned(root, options, operation = planImage) {
  const codes = [];
  const result = await operation(root, options, (code) => codes.push(code));
  return { ...result, kept: result.kernels[0].keep.map(({ name }) => name), codes, text: result.warnings.join("\n") };
}

export async function removeModules(root, names) {
  await must(
    "rm",
    names.map((name) => join(root, pathOf(name))),
  );
  await must("depmod", ["-b", root, VERSION]);
}
