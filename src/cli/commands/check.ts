import { defineCommand, print, printJson, warn } from "../parts/command.ts";
import { toggle, withImageArgument, withKernel } from "../parts/flags.ts";

export const check = defineCommand({
  command: "check <image>",
  describe: "Find what will fail in an image, without booting it",
  examples: [["Look for faults in a pruned image.", "kmodtrim check pruned.tar"]],
  builder: (yargs) => withKernel(withImageArgument(yargs)).option("json", toggle("Print the findings as JSON")),
  handler: async (args) => {
    const { checkImage } = await import("../../operations/check.ts");
    const { checkLines } = await import("../../report/check.ts");
    const result = await checkImage(args.image, args, warn);
    if (args.json) printJson(result);
    else print(checkLines(result));
    if (!result.ok) process.exitCode = 1;
  },
});
