import { EMLOG_SETTINGS } from "../../selection/settings.ts";
import { defineCommand, print, resultStream, warn } from "../parts/command.ts";
import { withImageArgument, withKernel, withOutput, withSettings } from "../parts/flags.ts";

export const emlog = defineCommand({
  command: "emlog <image>",
  describe: "Install the emlog ring-buffer log driver, built for the image's kernels",
  examples: [
    [
      "Install the driver, and a log of 64 KiB that is made at every boot.",
      "kmodtrim emlog rootfs --log /var/log/app:64",
    ],
  ],
  builder: (yargs) => withSettings(withKernel(withOutput(withImageArgument(yargs))), EMLOG_SETTINGS),
  handler: async (args) => {
    const { emlogImage } = await import("../../operations/emlog.ts");
    const changes = await emlogImage(args.image, args, warn);
    const sentences = changes.map((change) => `${change.charAt(0).toUpperCase()}${change.slice(1)}.`);
    print(sentences.length > 0 ? sentences : ["Nothing to change."], resultStream(args));
  },
});
