import type { Reason } from "../needs/index.ts";
import type { LostFeature, MachinePlan, Plan } from "../support/results.ts";
import { type Place, placeText } from "../syntax/lines.ts";

/** A whole plan as plain data, which loses nothing when written as JSON. Every report is a function of it. */
export interface PlanResult extends Omit<Plan, "schema" | "kernels"> {
  /** The image's name, as messages have it. */
  image: string;
  kernels: KernelResult[];
  /** What a mode that deletes nothing has decided all the same. */
  heldBack?: Pick<Plan, "firmware" | "deviceTrees">;
}

/** The parts of a result that take time to work out, and that are empty unless they are asked for. */
export interface Extras {
  lost?: boolean;
  /** A selector, for `asked`. */
  asked?: string;
}

export interface KernelResult {
  version: string;
  /** False under `--no-infer`. */
  infers: boolean;
  /** Both are sorted by path. */
  keep: (PlannedFile & NeededModule)[];
  remove: (PlannedFile & { veto?: Veto })[];
  /** What is needed, and has no file to keep. */
  builtIn: NeededModule[];
  lost: LostFeature[];
  machines?: MachinePlan[];
  /** The modules that stay, and that kmodtrim's own block stops until the prune. */
  unblock: string[];
  asked: AskedModule[];
}

export interface PlannedFile {
  name: string;
  /** Relative to the kernel's module folder. */
  path: string;
  bytes: number;
  /** The path of the file that modprobe loads in its place. */
  hiddenBy?: string;
}

interface NeededModule {
  name: string;
  /** The first is on a shortest chain from the evidence. */
  reasons: Reason[];
}

/** Why a module that something asked for does not stay. */
export interface Veto {
  reason: Reason;
  /** The selector of `--drop`, or the line that blacklists it. */
  by: { drop: string } | { blacklist: Place };
}

/** What the image knows of a module that the user asks about. */
export type AskedModule = { name: string } & (
  | { is: "unknown" | "built-in" }
  /** `lift` is set where kmodtrim's own block stops it, to the command that ends that. */
  | { is: "file"; dependents: string[]; lift?: string }
  /** `exclusion` is set where dpkg keeps it out, and no prune removed it. */
  | { is: "missing"; exclusion?: string; advice: string }
);

export function describeVeto({ by }: Veto): string {
  return "drop" in by ? `--drop ${by.drop}` : `the blacklist at ${placeText(by.blacklist)}`;
}
