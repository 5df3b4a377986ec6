import type { Unified } from "../../image/formats/uki/unified.ts";
import type { Parameter } from "../../syntax/devicetree/overrides.ts";
import type { Place } from "../../syntax/lines.ts";

/** A file that a boot loader is told to load. */
export interface Named {
  name: string;
  place: Place;
  /** The real paths of the files that the name may mean. None if it is not in the image. */
  paths: string[];
}

export interface OverlayStep extends Named {
  /** Each list of parameters that it may get. Absent where the boot loader has none, or doesn't say. */
  variants?: Parameter[][];
  /** The parameters of its own line. */
  stated?: Parameter[];
  /** Set where it is loaded only if some hardware is found, so that its absence means nothing. */
  isGuess?: boolean;
  /** Set where it is meant for some models, and needn't fit the others. */
  isForSomeBoards?: boolean;
  /** Set where a script may go on to enable the nodes that it leaves disabled. */
  isCompletedLater?: boolean;
}

/** A parameter that the board's own tree may have, or with `node` a property that a script sets there. */
export interface ParameterStep {
  /** A path, which may start with an alias, or `&label`. */
  node?: string;
  parameter: Parameter;
  place: Place;
}

export interface Fault {
  place: Place;
  cause: string;
}

export interface UnifiedImage extends Pick<Unified, "version" | "initramfs" | "profiles" | "signature" | "damage"> {
  path: string;
}

export interface BootLine {
  /** With a word for each value that a variable in a parameter may have. One that is unknown stays as it was written. */
  text: string;
  place: Place;
  /** Set where the variables expanded to too much, and were left. */
  isUnfilled?: boolean;
  /** Set for one of `--cmdline`. */
  isGiven?: boolean;
  /** For that of a unified kernel image, which of its profiles has it. */
  profile?: number;
  /** Set where it holds beside any other line, even a unified image's. */
  isAddOn?: boolean;
}

/** One way to boot that a boot loader's files describe: an entry of a menu, or a whole config.txt. */
export interface Setup {
  boards: Named[];
  /** Set for a Raspberry Pi: the trees among which its firmware picks by the model. */
  firmwareTrees?: string[];
  /** What is done to the board's tree, in order. */
  steps: (OverlayStep | ParameterStep)[];
  initramfs: Named[];
  /** Files that may have the kernel's parameters. */
  commandLines: string[];
  /** Parameters that no file has as plain text. */
  parameters: BootLine[];
  unified: UnifiedImage[];
  /** What couldn't be followed. */
  faults: Fault[];
}

export function emptySetup(): Setup {
  return { boards: [], steps: [], initramfs: [], commandLines: [], parameters: [], unified: [], faults: [] };
}

/** Real boot loaders have a few includes. The bound ends a loop of them. */
export const MOST_INCLUDES = 64;
