import type { Image } from "../../image/image.ts";
import { readShippedTree } from "../../modules/device-trees.ts";
import { Refusal } from "../../support/errors.ts";
import { remembered } from "../../support/remembered.ts";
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

/** An overlay that later `dtparam` lines may belong to. */
interface Open {
  filters: string;
  overlay: OverlayStep;
  /** The parameters that a board gets under each further set of filters, and under all at once. */
  branches: Map<string, Parameter[]>;
  all: Parameter[];
}

/** Each line is paired with every overlay that is still open, and real files have a few dozen such pairs. */
const MOST_PAIRS = 400_000;

/** A `dtparam` belongs to the overlay before it, if that has such a parameter, and filters decide which one that is. */
export function namedOverlays(lines: readonly ConfigLine[], folders: OverlayFolders): Setup["steps"] {
  const steps: Setup["steps"] = [];
  const named: Open[] = [];
  // By serial number, and then by filters.
  const open = new Map<string | undefined, Map<string, Open>>();
  let pairs = 0;
  for (const { name: directive, value, place, filters, serial } of lines) {
    if (/^(dtoverlay|device_tree_overlay)$/.test(directive)) {
      if (filters === "") open.clear();
      open.get(serial)?.delete(filters);
      const { name, parameters: stated } = parseOverlayLine(value);
      // What the overlay lacks is looked for in the board's tree, and with no name all is.
      for (const parameter of stated) steps.push({ parameter, place });
      if (name === "") continue;
      const { paths, parameters } = folders.find(name);
      const overlay = { name, place, paths, stated, isForSomeBoards: MODEL_FILTER.test(filters) };
      const given = [...parameters, ...stated];
      const opened = { overlay, filters, branches: new Map([["", given]]), all: [...given] };
      remembered(open, serial, () => new Map()).set(filters, opened);
      named.push(opened);
      steps.push(overlay);
    } else if (/^(dtparams?|device_tree_params?)$/.test(directive)) {
      const parameters = parseParameters(value);
      for (const parameter of parameters) steps.push({ parameter, place });
      if (pairs > MOST_PAIRS || parameters.length === 0) continue;
      const groups = serial === undefined ? [...open.values()] : [open.get(undefined), open.get(serial)];
      for (const each of groups.flatMap((group) => [...(group?.values() ?? [])])) {
        for (const parameter of parameters) pairs += give(each, filters === each.filters ? "" : filters, parameter);
      }
      if (pairs > MOST_PAIRS)
        folders.faults.push({ place, cause: "from here on, it has more parameters than can be matched to overlays" });
    }
  }
  for (const { overlay, branches, all } of named)
    overlay.variants = [...branches.values(), ...(branches.size > 2 ? [all] : [])];
  return steps;
}

/** Adds a parameter to the lists of the boards that see it, and gives the number of items that it added. */
function give({ branches, all }: Open, filters: string, parameter: Parameter): number {
  const shared = branches.get("") ?? [];
  const copied = branches.has(filters) ? 0 : shared.length;
  const own = remembered(branches, filters, () => [...shared]);
  const lists = [...(filters === "" ? branches.values() : [own]), all];
  for (const list of lists) list.push(parameter);
  return copied + lists.length;
}
