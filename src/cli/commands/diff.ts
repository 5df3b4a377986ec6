import { DIFF_SETTINGS } from "../../selection/settings.ts";
import { defineCommand, print, printJson, warn } from "../parts/command.ts";
import { optionsOf, toggle } from "../parts/flags.ts";
import { RESULTS, withSettingsByTask } from "../parts/headings.ts";

const side = (describe: string) => ({ type: "string", demandOption: true, describe }) as const;

export const diff = defineCommand({
  command: "diff <before> <after>",
  describe: "Compare what two locks, images or saved plans keep",
  examples: [
    ["See what changed between two releases.", "kmodtrim diff old.lock kmodtrim.lock"],
    ["Compare a pruned image with a lock, for a pull request.", "kmodtrim diff kmodtrim.lock pruned.tar --markdown"],
    ["Give the selection for an image that is not pruned yet.", "kmodtrim diff old.lock rootfs.tar --lsmod lsmod.txt"],
  ],
  builder: (yargs) =>
    withSettingsByTask(yargs, DIFF_SETTINGS)
      .positional("before", side("A lock, an image, or a plan's JSON; - reads stdin"))
      .positional("after", side("The same"))
      .nargs({ before: 1, after: 1 })
      .option("json", { ...toggle("Print the changes as JSON"), conflicts: "markdown" })
      .option("markdown", toggle("Print the changes as Markdown"))
      .group(["json", "markdown"], RESULTS),
  handler: async (args) => {
    const { diff } = await import("../../operations/diff.ts");
    const { differenceLines, differenceMarkdown, isSame } = await import("../../report/lock/difference.ts");
    const difference = await diff(args.before, args.after, optionsOf(DIFF_SETTINGS, args), warn);
    process.exitCode = isSame(difference) ? 0 : 1;
    if (args.json) printJson({ schema: 1, same: isSame(difference), ...difference });
    else print(args.markdown ? differenceMarkdown(difference) : differenceLines(difference));
  },
});
