import type { Image } from "../../image/image.ts";
import { allTreeFiles, treeStem } from "../../modules/device-trees.ts";
import { baseName, parentOf } from "../../support/file-names.ts";
import { lazy } from "../../support/remembered.ts";
import { quoted } from "../../support/text.ts";
import { parseEnvironment, type Setting } from "../../syntax/boot-loaders/environment.ts";
import { scriptActions } from "../../syntax/boot-loaders/script.ts";
import { BootVariables, isOpen, knownEnd, TOO_MANY_VALUES } from "../../syntax/boot-loaders/variables.ts";
import type { Place } from "../../syntax/lines.ts";
import { existing } from "../files/find.ts";
import { emptySetup, MOST_INCLUDES, type Named, type Setup } from "./setup.ts";
import { type UBootFile, uBootFiles } from "./u-boot-files.ts";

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

/** Where the name starts with one of these, only its folder is unknown. */
const FOLDER_VARIABLE = /^\$\{?\w*(prefix|dir|path)\}?/;

/** A setup for each environment, such as uEnv.txt, and for each script, such as boot.scr. */
export function readUBoot(image: Image, environments: readonly string[], scripts: readonly string[]): Setup[] {
  const { files, variables, unread } = uBootFiles(image, [...new Set([...scripts, ...environments])]);
  const isEnvironment = ({ path }: UBootFile): boolean =>
    environments.includes(path) || (!scripts.includes(path) && /\.(txt|ini)$/i.test(path));
  const stated = new Map(files.filter(isEnvironment).map((file) => [file, environmentSetup(image, file)]));
  const listed = new Set(
    [...stated.values()].flatMap(({ steps }) => steps.flatMap((step) => ("paths" in step ? step.paths : []))),
  );
  const setups = files.map((file): Setup => {
    const [own, script] = [stated.get(file) ?? emptySetup(), scriptSetup(image, file, variables)];
    const lines = new Set(own.steps.map(({ place }) => place.line));
    // A script's loop loads what the environment lists, and there it is known for which board.
    const steps = script.steps.filter(
      (step) => !("paths" in step) || (!lines.has(step.place.line) && step.paths.some((path) => !listed.has(path))),
    );
    return {
      ...script,
      boards: own.boards,
      steps: [...own.steps, ...steps],
      initramfs: [...own.initramfs, ...script.initramfs],
      faults: [...own.faults, ...script.faults],
    };
  });
  const cause = `the boot scripts load over ${MOST_INCLUDES} files`;
  return unread ? [...setups, { ...emptySetup(), faults: [{ place: { from: unread }, cause }] }] : setups;
}

/** armbianEnv.txt, uEnv.txt and their like. */
function environmentSetup(image: Image, { path: file, text }: UBootFile): Setup {
  const written = [...parseEnvironment(text)];
  const variables = new BootVariables(written.map(([name, { value }]) => [name, value]));
  const isRead = (name: string): boolean => /overlay/.test(name) || BOARD.test(name) || INITRAMFS.test(name);
  const settings = written.map(
    ([name, { value, line }]): Setting => [
      name,
      { value: isRead(name) ? variables.expand(value).join(" ") : value, line },
    ],
  );
  const faults = variables.isExhausted ? [{ place: { from: file }, cause: TOO_MANY_VALUES }] : [];
  return { ...setupOf(image, file, settings), faults };
}

/** boot.scr and its like, and the commands in an environment's variables, such as `uenvcmd`. */
function scriptSetup(image: Image, { path: file, text, commands }: UBootFile, variables: BootVariables): Setup {
  const { settings, changes, bundled } = scriptActions(commands, variables);
  const setup = setupOf(
    image,
    file,
    settings.map(([name, { value, line }]) => [name, { value: knownEnd(value), line }]),
  );
  // A script often tries files that needn't be there, so a missing one is no fault.
  const overlays = setup.steps.filter((step) => "paths" in step && step.paths.length > 0);
  const found = new Set(overlays.flatMap((step) => ("name" in step ? [step.name] : [])));
  const applies = commands.some(({ words }) => words[0] === "fdt" && words[1] === "apply");
  const unnamed = settings.filter(
    ([name, { value }]) =>
      applies &&
      name === "overlays" &&
      isOpen(baseName(value).replace(FOLDER_VARIABLE, "")) &&
      !found.has(knownEnd(value)),
  );
  const at = (line: number): Place => ({ from: file, line });
  const isKnown = ({ node, value }: { node: string; value: string }): boolean => !isOpen(node + value);
  return {
    ...setup,
    steps: [
      ...overlays,
      ...changes
        .filter(isKnown)
        // A node that the script makes has to be there before it is enabled.
        .sort((a, b) => Number(b.property === "compatible") - Number(a.property === "compatible"))
        .map(({ node, property, value, line }) => ({ node, parameter: { name: property, value }, place: at(line) })),
    ],
    faults: [
      ...unnamed.map(([, { value, line }]) => ({
        place: at(line),
        cause: `the overlay ${quoted(value)} is chosen at boot`,
      })),
      ...bundled.map(({ name, line }) => ({
        place: at(line),
        cause: `the overlay ${name} is inside a FIT image, which isn't read`,
      })),
      ...changes
        .filter((change) => !isKnown(change))
        .map(({ node, property, line }) => ({
          place: at(line),
          cause: `what fdt set does to ${property} of ${quoted(node)} is chosen at boot`,
        })),
      ...(variables.isExhausted && text.includes("$") ? [{ place: { from: file }, cause: TOO_MANY_VALUES }] : []),
    ],
  };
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
