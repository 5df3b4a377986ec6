import { CHECK_SETTINGS } from "../../selection/settings.ts";
import { defineCommand, print, printJson, warn } from "../parts/command.ts";
import { optionsOf, toggle, withImageArgument, withKernel, withSettings } from "../parts/flags.ts";

const { cmdline, repart } = CHECK_SETTINGS;

export const check = defineCommand({
  command: "check <image>",
  describe: "Find what will fail in an image, without booting it",
  examples: [["Look for faults in a pruned image.", "kmodtrim check pruned.tar"]],
  builder: (yargs) =>
    withSettings(withKernel(withImageArgument(yargs)), { cmdline, repart }).option(
      "json",
      toggle("Print the findings as JSON"),
    ),
  handler: async (args) => {
    const { checkImage } = await import("../../operations/check.ts");
    const { checkLines } = await import("../../report/check.ts");
    const result = await checkImage(args.image, optionsOf(CHECK_SETTINGS, args), warn);
    if (args.json) printJson(result);
    else print(checkLines(result));
    if (!result.ok) process.exitCode = 1;
  },
});
