import type { Argv } from "yargs";
import { flagName, type Settings } from "../../selection/setting.ts";
import type { PRUNE_SETTINGS } from "../../selection/settings.ts";
import { withSettings } from "./flags.ts";

export const MOST_USED = "Most used:";
export const RESULTS = "Showing the result:";

/** The order of `--help`. A setting that is not here comes last, under "Options". */
const HEADINGS: Record<string, (keyof typeof PRUNE_SETTINGS)[]> = {
  [MOST_USED]: ["lsmod", "dtb", "preset", "keep", "output"],
  "Choosing what stays:": ["profile", "live", "drop", "cmdline", "repart", "infer", "config", "reset"],
  "Learning from a boot:": ["learn", "learnKernel", "learnMachine", "learnTimeout"],
  "Warnings and review:": ["dryRun", "strict", "accept", "trust", "lock", "locked"],
  "Saving more space:": ["initramfs", "firmware", "keepFirmware", "dropFirmware", "deviceTrees", "shrink"],
  "Preparing the device:": ["mode", "bmap", "unregister", "force", "emlog"],
  "Picking a part of the image:": ["kernel", "partition", "tag", "platform"],
  [RESULTS]: ["report"],
};

/** As `withSettings`, for a command that plans, and so has too many flags for one list. */
export function withSettingsByTask<T>(yargs: Argv<T>, table: Settings): Argv<T> {
  // A heading stands where it is first named.
  yargs.group([], "Positionals:");
  for (const [heading, names] of Object.entries(HEADINGS))
    yargs.group(names.filter((name) => name in table).map(flagName), heading);
  return withSettings(yargs, table);
}
