import type { Image } from "../image/image.ts";
import type { Kernel } from "../modules/kernels.ts";
import { Status } from "./status.ts";

/**
 * The free space that a kernel upgrade needs, or undefined where no package holds the kernel. dpkg unpacks the whole
 * package, and its initramfs is made, before any hook can prune; apt's download comes on top.
 */
export function upgradeSpace(image: Image, kernels: readonly Kernel[]): number | undefined {
  const before = image.original();
  const stanzas = Status.read(before)?.stanzas ?? [];
  const needs = kernels.map(({ version }) => {
    const packages = stanzas.filter(
      ({ name }) =>
        /^linux-(image|modules|binary|base)-/.test(name) && name.replace(/-unsigned$/, "").endsWith(`-${version}`),
    );
    const unpacked = packages.reduce((sum, stanza) => sum + 1024 * (Number(stanza.field("Installed-Size")) || 0), 0);
    return unpacked && unpacked + (before.stat(`/boot/initrd.img-${version}`)?.size ?? 0);
  });
  return Math.max(0, ...needs) || undefined;
}
