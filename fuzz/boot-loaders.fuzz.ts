import { expect, test } from "vitest";
import { bootFindings } from "../src/needs/hardware/boards/findings.ts";
import { parseKernelParameters, protocolOf } from "../src/syntax/boot-loaders/kernel-parameters.ts";
import { System } from "../src/system/system.ts";
import { ADC, board, RTC } from "../test/boot-loaders/boards.ts";
import { compileTree } from "../test/support/hardware.ts";
import { memoryImage } from "../test/support/memory-image.ts";
import { fuzz } from "./damage.ts";

const TREES = {
  "/boot/bcm2710-rpi-3-b.dtb": board("pi"),
  "/boot/overlays/adc.dtbo": ADC,
  "/boot/overlays/rtc.dtbo": RTC,
  "/boot/overlays/overlay_map.dtb": compileTree('/ { old { renamed = "rtc,a"; }; };'),
};
const CONFIG =
  "[pi4]\nos_prefix=a/\ninclude config.txt\ndtoverlay=old,chip=first,bus=0,spi\n[all]\ndtparam=audio=on,b\ninitramfs a,b 0\n";

function findingsOf(files) {
  const system = new System(memoryImage({ ...TREES, ...files }));
  system.namedBoards();
  for (const { text } of system.bootLines()) parseKernelParameters(text).map(protocolOf);
  return bootFindings(system, [], () => {}).flatMap(({ facts }) => facts);
}

test.each([
  ["/boot/config.txt", CONFIG],
  [
    "/boot/extlinux/extlinux.conf",
    "label a\n fdt ../a.dtb\n fdtoverlays /overlays/adc.dtbo\n append initrd=/a,b\ninclude x\n",
  ],
  ["/boot/armbianEnv.txt", "a=adc\nfdtfile=bcm2710-rpi-3-b.dtb\noverlays=$a rtc\nuser_overlays=b\nparam_x=1\n"],
  ["/boot/boot.cmd", 'setenv overlays "adc"\nload mmc 0 $ramdisk_addr_r /a; load mmc 0 1 /overlays/rtc.dtbo\n'],
  ["/boot.scr", 'for n in a ${n}b; do fdt set /$n compatible "x"; done; bootm $a#b#c\nsetenv b root=a:/${n},$b\n'],
  ["/etc/default/u-boot", 'A=(a # (b)\n "c")\nB+="root=$A $(x)"\nU_BOOT_FDT_OVERLAYS="rtc.dtbo"\n'],
])("%s", async (path, sample) => {
  expect(findingsOf({ [path]: sample })).not.toEqual([]);
  await fuzz(path, sample, (bytes) => findingsOf({ [path]: bytes }), { share: 0.1 });
});

test.each(Object.keys(TREES))("%s with parameters", (path) =>
  fuzz(path, TREES[path], (bytes) => findingsOf({ "/boot/config.txt": CONFIG, [path]: bytes }), {
    keepsSize: true,
    share: 0.1,
  }),
);
