import type { Image } from "../../image/image.ts";
import { readShippedTree } from "../../modules/device-trees.ts";
import { Refusal } from "../../support/errors.ts";
import { parseOverlayLine, parseParameters } from "../../syntax/boot-loaders/config-txt.ts";
import { isOn, type Parameter } from "../../syntax/devicetree/overrides.ts";
import { strings, type TreeNode } from "../../syntax/devicetree/tree.ts";
import { existing } from "../files/find.ts";
import { type ConfigLine, finalLines, finalValues } from "./raspberry-pi-lines.ts";
import type { Fault, OverlayStep, Setup } from "./setup.ts";

/** The overlays that the firmware may load by itself once a setting is on. */
const DETECTED = {
  camera_auto_detect: "ov5647 imx219 imx296 imx477 imx500 imx708",
  display_auto_detect: "vc4-kms-dsi-7inch vc4-kms-dsi-ili9881-5inch vc4-kms-dsi-ili9881-7inch rpi-ft5406 rpi-backlight",
  upstream_kernel: "upstream",
};
/** Those of add-on boards that it knows without hat_map.dtb. */
const KNOWN_HATS = ["rpi-poe", "rpi-poe-plus"];
const MODEL_FILTER = /\[(pi|cm|board-type)/;

/** Where the overlays of one config.txt are. */
export class OverlayFolders {
  readonly faults: Fault[] = [];
  private readonly renames: TreeNode[];

  /** A prefix is the start of a path, and needn't end in a slash. */
  constructor(
    private readonly image: Image,
    private readonly top: string,
    private readonly prefixes: readonly string[],
  ) {
    this.renames = this.tables("overlay_map.dtb");
  }

  /** overlay_map.dtb gives an overlay another name on some chips, or on all. Each counts. */
  find(name: string): { paths: string[]; parameters: Parameter[] } {
    const mapped = this.renames
      .flatMap((map) => map.children.get(name) ?? [])
      .flatMap((node) => [...node.properties.keys()].flatMap((key) => (key === "deprecated" ? [] : strings(node, key))))
      .map(parseOverlayLine);
    const files = [name, ...mapped.map((each) => each.name)].flatMap((each) =>
      /\.dtbo?$/i.test(each) ? [each] : [`${each}.dtbo`, `${each}-overlay.dtb`],
    );
    const starts = name.includes("/") ? [`${this.top}/`, ...this.prefixes] : this.prefixes;
    const paths = starts.flatMap((start) => files.map((file) => start + file));
    return { paths: existing(this.image, paths), parameters: mapped.flatMap(({ parameters }) => parameters) };
  }

  /** The overlays that an add-on board's EEPROM may ask for by its ID. */
  hats(): string[] {
    const listed = this.tables("hat_map.dtb").flatMap((map) => [...map.children.values()]);
    return [...KNOWN_HATS, ...listed.flatMap((hat) => strings(hat, "overlay")).map((at) => parseOverlayLine(at).name)];
  }

  private tables(name: string): TreeNode[] {
    const paths = this.prefixes.map((prefix) => prefix + name);
    return existing(this.image, paths).flatMap((from) => {
      try {
        return [readShippedTree(this.image, from)];
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        this.faults.push({ place: { from }, cause: error.message });
        return [];
      }
    });
  }
}

/** What the firmware may load though no line names it. */
export function detectedOverlays(lines: readonly ConfigLine[], folders: OverlayFolders, file: string): OverlayStep[] {
  const readsHats = finalValues(lines, "force_eeprom_read", "1").some(isOn);
  const guesses = [
    ...(readsHats ? folders.hats() : []).map((name) => ({ name, place: { from: file } })),
    ...Object.entries(DETECTED).flatMap(([setting, names]) => {
      const line = finalLines(lines, setting).find(({ value }) => isOn(value));
      return line ? names.split(" ").map((name) => ({ name, place: line.place })) : [];
    }),
    // The U-Boot of ASUS's Tinker Board has a config.txt of its own, with this list.
    ...finalLines(lines, "overlay").flatMap(({ value, place }) => value.split(/\s+/).map((name) => ({ name, place }))),
  ];
  return guesses
    .map((guess) => ({ ...guess, paths: folders.find(guess.name).paths, isGuess: true }))
    .filter(({ paths }) => paths.length > 0);
}

/** A `dtparam` belongs to the overlay before it, if that has such a parameter, and filters decide which one that is. */
export function namedOverlays(lines: readonly ConfigLine[], folders: OverlayFolders): Setup["steps"] {
  const steps: Setup["steps"] = [];
  const given = new Map<OverlayStep, { filters: string; parameter: Parameter }[]>();
  let open: { overlay: OverlayStep; filters: string }[] = [];
  for (const { name: directive, value, place, filters } of lines) {
    if (/^(dtoverlay|device_tree_overlay)$/.test(directive)) {
      open = open.filter((each) => filters !== "" && each.filters !== filters);
      const { name, parameters: stated } = parseOverlayLine(value);
      // What the overlay lacks is looked for in the board's tree, and with no name all is.
      for (const parameter of stated) steps.push({ parameter, place });
      if (name === "") continue;
      const { paths, parameters } = folders.find(name);
      const overlay = { name, place, paths, stated, isForSomeBoards: MODEL_FILTER.test(filters) };
      given.set(
        overlay,
        [...parameters, ...stated].map((parameter) => ({ filters: "", parameter })),
      );
      open.push({ overlay, filters });
      steps.push(overlay);
    } else if (/^(dtparams?|device_tree_params?)$/.test(directive)) {
      for (const parameter of parseParameters(value)) {
        steps.push({ parameter, place });
        for (const each of open)
          given.get(each.overlay)?.push({ filters: filters === each.filters ? "" : filters, parameter });
      }
    }
  }
  for (const [overlay, all] of given) {
    const branches = [...new Set(["", ...all.map(({ filters }) => filters)])];
    const under = (branch: string) => all.filter(({ filters }) => filters === "" || filters === branch);
    const lists = [...branches.map(under), ...(branches.length > 2 ? [all] : [])];
    overlay.variants = lists.map((list) => list.map(({ parameter }) => parameter));
  }
  return steps;
}
