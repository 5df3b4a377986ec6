import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { findKernel } from "../../src/verify/boot/kernel.ts";
import { readImage } from "../support/images.ts";
import { smallRoot, VERSION } from "../support/tree.ts";
import { efiProgram } from "../support/uki.ts";
import { X86_HEADER } from "./fake-root.ts";

const kernel = (version = VERSION) => `${X86_HEADER} ${version} (builder)`;
const archive = (name) => `070701${name}`;

test.for([
  [
    "Debian's copy for the Raspberry Pi",
    {
      [`boot/vmlinuz-${VERSION}`]: kernel(),
      [`boot/initrd.img-${VERSION}`]: archive("original"),
      [`boot/firmware/initrd.img-${VERSION}`]: archive("ours"),
    },
  ],
  [
    "the firmware's own names",
    {
      "boot/firmware/kernel7.img": kernel("5.10.0-other"),
      "boot/firmware/initramfs7": archive("other"),
      "boot/firmware/kernel8.img": gzipSync(kernel()),
      "boot/firmware/initramfs8": archive("ours"),
    },
  ],
  [
    "systemd-boot's folders",
    { [`efi/0123/${VERSION}/linux`]: kernel(), [`efi/0123/${VERSION}/initrd`]: archive("ours") },
  ],
  [
    "their place among the modules",
    { [`lib/modules/${VERSION}/vmlinuz`]: kernel(), [`lib/modules/${VERSION}/initramfs.img`]: archive("ours") },
  ],
  ["a unified image", { "boot/efi/EFI/Linux/a.efi": efiProgram({ ".linux": kernel(), ".initrd": archive("ours") }) }],
])("the kernel and its initramfs are found by %s", async ([, files]) => {
  const root = await smallRoot({ "kernel/a.ko": {} }, { files });
  const { bytes, initramfs } = await readImage(root, (image) => findKernel(image, undefined, []));
  expect([String(bytes), String(initramfs)]).toEqual([kernel(), archive("ours")]);
});
