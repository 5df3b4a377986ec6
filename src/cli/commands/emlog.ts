import { defineCommand, print, resultStream, warn } from "../command.ts";
import { single, withEmlogFlags, withImageArgument, withOutput } from "../flags.ts";

export const emlog = defineCommand({
  command: "emlog <image>",
  describe: "Install the emlog ring-buffer log driver, built for the image's kernels",
  builder: (yargs) =>
    withEmlogFlags(withOutput(withImageArgument(yargs))).option(
      "kernel",
      single("kernel", "Only this kernel version [default: every kernel]"),
    ),
  handler: async (args) => {
    const { emlogImage } = await import("../../operations/emlog.ts");
    const changes = await emlogImage(args.image, args, warn);
    const sentences = changes.map((change) => `${change.charAt(0).toUpperCase()}${change.slice(1)}.`);
    print(sentences.length > 0 ? sentences : ["Nothing to change."], resultStream(args));
  },
});
