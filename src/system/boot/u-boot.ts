import type { Image } from "../../image/image.ts";
import { allTreeFiles, treeStem } from "../../modules/device-trees.ts";
import { parentOf } from "../../support/file-names.ts";
import { lazy } from "../../support/remembered.ts";
import { parseCommand, parseEnvironment, parseScript, type Setting } from "../../syntax/boot-loaders/environment.ts";
import { existing } from "../files/find.ts";
import { emptySetup, type Named, type Setup } from "./setup.ts";

const BOARD = /^(fdtfile|fdt_file|fdt_name|name_fdt|dtb|dtb_name|devicetree_image)$/;
const OVERLAYS = /^(overlays|fdt_?overlays|name_overlays|dtoverlay|overlay_files?)$/;
const BEAGLE_OVERLAYS = /^(uboot_overlay_(addr\d+|pru\w*)|dtb_overlay)$/;
const INITRAMFS = /^(initrd|initrd_(file|name|image)|rdfile|ramdisk_(file|image)|name_initramfs)$/;

/** What a BeagleBone's U-Boot loads for the chips of the board itself, unless `disable_uboot_overlay_NAME` is set. */
const BEAGLE_BUILT_ON = {
  emmc: ["BB-BONE-eMMC1-01-00A0"],
  video: ["BB-HDMI-TDA998x-00A0", "BB-NHDMI-TDA998x-00A0", "BB-NHDMI-TDA19988-00A0"],
  wireless: ["BB-BBBW-WL1835-00A0", "BB-BBGW-WL1835-00A0", "BB-BBGG-WL1835-00A0"],
  adc: ["BB-ADC-00A0"],
};

/** armbianEnv.txt, uEnv.txt and their like. */
export function readEnvironment(image: Image, file: string): Setup {
  const variables = [...parseEnvironment(image.readText(file) ?? "")];
  const setup = setupOf(image, file, variables);
  // A variable such as `uenvcmd` is a script, and may load files by itself.
  const commands = variables
    .filter(([name]) => !OVERLAYS.test(name) && !BEAGLE_OVERLAYS.test(name))
    .flatMap(([name, { value, line }]) => parseCommand(`${name}=${value}`, line));
  const script = scriptSetup(image, file, commands);
  return {
    ...setup,
    steps: [...setup.steps, ...script.steps],
    initramfs: [...setup.initramfs, ...script.initramfs],
    parameters: variables.flatMap(([name, { value, line, isFilled }]) =>
      isFilled ? [{ text: `${name}=${value}`, place: { from: file, line } }] : [],
    ),
  };
}

/** boot.scr and its like. */
export function readScript(image: Image, file: string): Setup {
  return scriptSetup(image, file, parseScript(image.readText(file) ?? ""));
}

/** A script often tries files that needn't be there, so a missing one is no fault. */
function scriptSetup(image: Image, file: string, settings: readonly Setting[]): Setup {
  const setup = setupOf(image, file, settings);
  return { ...setup, steps: setup.steps.filter((step) => "paths" in step && step.paths.length > 0) };
}

/** Each board's script has folders of its own, so a name counts wherever it is. */
function setupOf(image: Image, file: string, settings: readonly Setting[]): Setup {
  const variables = new Map(settings);
  const folder = parentOf(file);
  const shipped = lazy(() => allTreeFiles(image));
  const at = (...paths: string[]): string[] => existing(image, paths);
  const withStem = (matches: (stem: string) => boolean, ending: RegExp): string[] =>
    at(...shipped().filter((path) => ending.test(path) && matches(treeStem(path))));
  const first = (...searches: (() => string[])[]): string[] =>
    searches.reduce((found: string[], search) => (found.length > 0 ? found : search()), []);
  const findBoard = (name: string): string[] =>
    first(
      () => at(`${folder}/dtb/${name}`, `${folder}/${name}`, `/${name}`),
      () => withStem((stem) => stem === treeStem(name), /\.dtb$/i),
    );
  const prefix = variables.get("overlay_prefix")?.value.toLowerCase();
  const findOverlay = (name: string): string[] => {
    const own = treeStem(name);
    return first(
      () => at(`${folder}/${name}`, `/${name}`),
      () => withStem((stem) => stem === `${prefix}-${own}`, /\.dtbo$/i),
      () => withStem((stem) => stem === own, /\.dtbo?$/i),
      // A BeagleBone's cape goes by its name without the version.
      () => withStem((stem) => stem === `${own}-00a0`, /\.dtbo$/i),
      // The script has a prefix of its own.
      () => withStem((stem) => !prefix && stem.endsWith(`-${own}`), /\.dtbo$/i),
    );
  };
  const named = (key: RegExp, find: (name: string) => string[]): Named[] =>
    settings
      .filter(([name]) => key.test(name))
      .flatMap(([, { value, line }]) =>
        (value.match(/[^\s,]+/g) ?? []).map((name) => ({ name, place: { from: file, line }, paths: find(name) })),
      );

  const enabling = variables.get("enable_uboot_overlays");
  const builtOn = Object.entries(enabling?.value === "1" ? BEAGLE_BUILT_ON : {})
    .flatMap(([chip, names]) => (variables.get(`disable_uboot_overlay_${chip}`)?.value === "1" ? [] : names))
    .map((name) => ({ name, place: { from: file, line: enabling?.line }, paths: findOverlay(name), isGuess: true }));
  // Armbian's `param_spidev_spi_bus` and the like tell a script which of an overlay's nodes to enable.
  const isCompletedLater = [...variables.keys()].some((name) => name.startsWith("param_"));
  return {
    ...emptySetup(),
    boards: named(BOARD, findBoard).filter(({ name }) => !name.includes("$")),
    steps: [
      ...builtOn,
      ...named(BEAGLE_OVERLAYS, findOverlay),
      ...named(OVERLAYS, findOverlay).map((overlay) => ({ ...overlay, isCompletedLater })),
      ...named(/^user_overlays$/, (name) => at(`${folder}/overlay-user/${name}.dtbo`)),
    ],
    initramfs: named(INITRAMFS, (name) => at(`${folder}/${name}`, `/${name}`)).filter(({ paths }) => paths.length > 0),
    commandLines: [file],
  };
}
