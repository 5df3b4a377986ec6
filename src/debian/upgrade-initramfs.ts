import type { Image } from "../image/image.ts";

/** An initramfs with few modules, for an image that will build one and has none yet. */
const USUAL_BYTES = 12e6;
/** What remains of any usual initramfs without its modules. */
const LEAST_BYTES = 9e6;
/** By `MODULES=most`, initramfs-tools takes this part of the bytes of a whole kernel's modules, at least and at most. */
const MOST = { least: 0.2, most: 0.3 };
/** How many times larger an initramfs is unpacked. The slower compressors pack more tightly. */
const UNPACKED = { usual: 3.2, tight: 4.2 };
const MODULES_UNPACKED = 4;

interface Modules {
  /** What the prune took from the kernel. */
  removedBytes: number;
  areCompressed: boolean;
}

/**
 * The room that building an initramfs takes: the result, and first its files in /var/tmp, then what a boot loader
 * copies. `slim` is for a pruned kernel and `whole` for one with every module. Both are worked out from the present
 * one's size, since unpacking it would take longer than the prune.
 */
export function initramfsRoom(
  image: Image,
  version: string,
  { removedBytes, areCompressed }: Modules,
  isPruned: boolean,
): { slim: number; whole: number } {
  const builder = image.readText("/usr/sbin/mkinitramfs");
  const hasBuilder = builder !== undefined || image.stat("/usr/bin/dracut") !== undefined;
  const present = image.stat(`/boot/initrd.img-${version}`)?.size ?? (hasBuilder ? USUAL_BYTES : 0);
  if (present === 0) return { slim: 0, whole: 0 };

  const settings = settingsOf(image);
  const optional = /^(dep|list)$/.test(settings.get("MODULES") ?? "") ? 0 : removedBytes;
  const packed = (bytes: number): number => (areCompressed ? bytes : bytes / MODULES_UNPACKED);
  const surplus = packed(optional * MOST.least);
  const bytes = isPruned || present < surplus ? present : Math.max(present - surplus, Math.min(present, LEAST_BYTES));
  const unpacked = bytes * UNPACKED[/^(xz|lzma)$/.test(settings.get("COMPRESS") ?? "") ? "tight" : "usual"];
  // Until Debian 12, the files are copied once more, into a plain archive.
  const copies = builder === undefined || builder.includes("MAINCPIO") ? 2 : 1;
  const loader = loadersCopies(image, version);
  const peak = (result: number, files: number): number =>
    result + Math.max(copies * files, loader.initramfsCount * result + loader.otherBytes);
  const more = optional * MOST.most;
  return { slim: peak(bytes, unpacked), whole: peak(bytes + packed(more), unpacked + more) };
}

/** What hooks such as raspi-firmware's, flash-kernel's and systemd-boot's have copied of the present kernel. */
function loadersCopies(image: Image, version: string): { initramfsCount: number; otherBytes: number } {
  const originals = ["vmlinuz", "vmlinux", "initrd.img", "config", "System.map"].map(
    (name) => `/boot/${name}-${version}`,
  );
  const copies = { initramfsCount: 0, otherBytes: 0 };
  for (const [path, { type, size }] of image.walk("/efi", image.walk("/boot"))) {
    if (type !== "file" || !path.includes(version) || originals.includes(path)) continue;
    if (/initr(d|amfs)[^/]*$/i.test(path)) copies.initramfsCount++;
    else copies.otherBytes += size;
  }
  return copies;
}

/** The variables of initramfs-tools. A later file overrides an earlier one. */
function settingsOf(image: Image): Map<string, string> {
  const folder = "/etc/initramfs-tools";
  const files = ["initramfs.conf", ...image.list(`${folder}/conf.d`).map((name) => `conf.d/${name}`)];
  const text = files.map((name) => image.readText(`${folder}/${name}`) ?? "").join("\n");
  return new Map(Array.from(text.matchAll(/^\s*(\w+)=["']?(\w+)/gm), ([, name = "", value = ""]) => [name, value]));
}
