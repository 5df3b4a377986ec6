import type { Image } from "../../image/image.ts";
import { kernelTreeFolders, treeStem } from "../../modules/device-trees.ts";
import { moduleFolders } from "../../modules/kernels.ts";
import { baseName, parentOf } from "../../support/file-names.ts";
import { plural } from "../../support/text.ts";
import { isOn } from "../../syntax/devicetree/overrides.ts";
import { existing } from "../files/find.ts";
import { configLines, finalLines, finalValues } from "./raspberry-pi-lines.ts";
import { detectedOverlays, namedOverlays, OverlayFolders } from "./raspberry-pi-overlays.ts";
import { emptySetup, type Named, type Setup } from "./setup.ts";

/** Debian's raspi-firmware writes config.txt anew at each upgrade, and ends it with this file. */
export const DEBIAN_ADDITIONS = "/etc/default/raspi-firmware-custom";

const KERNELS = ["kernel.img", "kernel7.img", "kernel7l.img", "kernel8.img", "kernel_2712.img"];

/** The firmware asks for `bcmCHIP-rpi-MODEL.dtb`, and Raspberry Pi's kernel numbers the chips otherwise than Linux does. */
const TREE_NAME = /^bcm2\d{3}[a-z\d-]*?-rpi-(.+)/;
/** The further names that it may ask for on a model: another spelling, or the model that it falls back on. */
const OTHER_NAMES: [model: RegExp, others: RegExp][] = [
  [/^(a|b|b-rev\d)$/, /^(b|b-rev\d)$/],
  [/^a-plus$/, /^b-plus$/],
  [/^b-plus$/, /^a-plus$/],
  [/^b$/, /^a$/],
  [/^3-a-plus$/, /^3-b-plus$/],
  [/^zero-2/, /^(zero-2|zero-2-w|3-b)$/],
  [/^(cm|cm1-io1)$/, /^(cm|cm1-io1)$/],
  [/^cm3/, /^cm3/],
  [/^cm4(-|$)/, /^cm4(-|$)/],
  [/^cm5/, /^cm5/],
  [/^400$/, /^4-b$/],
  [/^500$/, /^5-b$/],
];

/** Whether the firmware may load the tree at `path` on the board whose tree has the name `board`. */
export function isSameModel(board: string, path: string): boolean {
  const [own, other] = [board, path].map((name) => TREE_NAME.exec(treeStem(name))?.[1]);
  if (own === undefined || other === undefined) return false;
  return own === other || OTHER_NAMES.some(([model, others]) => model.test(own) && others.test(other));
}

/** A config.txt or tryboot.txt, whose paths start at the folder `top`. */
export function readRaspberryPi(image: Image, top: string, file: string): Setup {
  const { lines, faults } = configLines(image, top, file);
  const upstream = finalValues(lines, "upstream_kernel").some(isOn) ? ["upstream/"] : [];
  // The firmware does without a prefix below which it misses a file.
  const starts = [...new Set([...finalValues(lines, "os_prefix", ...upstream), ""])].map((each) => `${top}/${each}`);
  const find = (name: string): string[] =>
    existing(image, name.startsWith("/") ? [top + name] : starts.map((start) => start + name));
  const named = (...settings: string[]): Named[] =>
    finalLines(lines, ...settings).flatMap(({ value, place }) =>
      (value.replace(/\s+(followkernel|0x[\da-f]+|\d+)$/i, "").match(/[^\s,]+/g) ?? []).map((name) => ({
        name,
        place,
        paths: find(name),
      })),
    );
  const automatic = finalValues(lines, "auto_initramfs").some(isOn)
    ? finalValues(lines, "kernel", ...KERNELS).flatMap(initramfsNames)
    : [];
  const overlayStarts = finalValues(lines, "overlay_prefix", "overlays/").flatMap((prefix) =>
    prefix.startsWith("/") ? [top + prefix] : starts.map((start) => start + prefix),
  );
  const folders = new OverlayFolders(image, top, [
    ...overlayStarts,
    ...(file === DEBIAN_ADDITIONS ? packagedOverlays(image) : []),
  ]);
  const steps = [...detectedOverlays(lines, folders, file), ...namedOverlays(lines, folders)];
  for (const { value, place } of finalLines(lines, "boot_ramdisk"))
    if (isOn(value))
      faults.push({ place, cause: "the firmware takes its files from inside boot.img, which isn't read" });
  return {
    ...emptySetup(),
    boards: named("device_tree"),
    firmwareTrees: starts.flatMap((start) => treesAt(image, start)),
    steps,
    initramfs: [
      ...named("initramfs", "ramfsfile"),
      ...automatic.map((name) => ({ name, place: { from: file }, paths: find(name) })).filter(({ paths }) => paths[0]),
    ],
    commandLines: finalValues(lines, "cmdline", "cmdline.txt").flatMap(find),
    faults: [...faults, ...folders.faults],
  };
}

/** `initramfs8` for `kernel8.img`, and `initrd.img-6.1` for `vmlinuz-6.1`. */
function initramfsNames(kernel: string): string[] {
  return [
    kernel.replace(/kernel([^/]*?)(\.img)?$/, "initramfs$1"),
    kernel.replace(/vmlinu[xz](?=[^/]*$)/, "initrd.img"),
  ].filter((name) => name !== kernel);
}

function treesAt(image: Image, start: string): string[] {
  const [folder, prefix] = [parentOf(start), baseName(start)];
  const names = image
    .list(folder)
    .filter((name) => name.startsWith(prefix) && /^bcm2.*\.dtb$/i.test(name.slice(prefix.length)));
  return existing(
    image,
    names.map((name) => `${folder}/${name}`),
  );
}

/** A root may come without its boot partition, and these are what packages fill that from. */
function packagedOverlays(image: Image): string[] {
  const folders = ["/usr/lib/raspi-firmware", ...moduleFolders(image).kernels.flatMap(kernelTreeFolders)];
  return folders.map((folder) => `${folder}/overlays/`);
}

/** An A/B card's autoboot.txt sends the firmware to other partitions. `seen` is how many with a config.txt are here. */
export function readAutoboot(image: Image, file: string, seen: number): Setup {
  const { lines } = configLines(image, parentOf(file), file);
  const chosen = finalLines(lines, "boot_partition");
  const count = new Set(chosen.map(({ value }) => value)).size;
  const cause = `it boots from ${plural(count, "partition")}, and the image shows the config.txt of ${seen || "none"}`;
  const place = chosen.at(-1)?.place;
  return { ...emptySetup(), faults: place && count > seen ? [{ place, cause }] : [] };
}
