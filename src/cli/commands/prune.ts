import { PRUNE_SETTINGS } from "../../selection/settings.ts";
import { defineCommand, print, printJson, resultStream, warn } from "../parts/command.ts";
import { optionsOf, toggle, withImageArgument } from "../parts/flags.ts";
import { RESULTS, withSettingsByTask } from "../parts/headings.ts";

export const prune = defineCommand({
  command: "prune <image>",
  describe: "Remove the modules that the image does not need",
  examples: [
    [
      "Write a pruned copy, and leave the original as it is.",
      "kmodtrim prune rootfs.tar --lsmod lsmod.txt -o small.tar",
    ],
    ["Try it on a folder, changing nothing.", "kmodtrim prune rootfs --lsmod lsmod.txt --dry-run"],
    [
      "Prune a folder in place, keep FAT too, and stop at any warning.",
      "kmodtrim prune rootfs --lsmod lsmod.txt --keep vfat --strict",
    ],
  ],
  builder: (yargs) =>
    withSettingsByTask(withImageArgument(yargs), PRUNE_SETTINGS)
      .option("json", toggle("Print the result as JSON"))
      .group("json", RESULTS),
  handler: async (args) => {
    const { pruneImage } = await import("../../operations/prune.ts");
    const { pruneSummary } = await import("../../report/summary.ts");
    const options = optionsOf(PRUNE_SETTINGS, args);
    const result = await pruneImage(args.image, { ...options, skipsLost: !args.json }, warn);
    const stream = options.dryRun ? process.stdout : resultStream({ ...options, image: args.image });
    if (args.json) printJson(result, stream);
    else print(pruneSummary(result), stream);
  },
});
