import { defineCommand } from "../parts/command.ts";
import { toggle } from "../parts/flags.ts";

export const capture = defineCommand({
  command: "capture",
  describe: "Print a profile of this running device, for --profile",
  examples: [
    ["On the device, record its hardware and modules.", "kmodtrim capture >device.profile"],
    ["Write a script that does the same on a device with no Node.js.", "kmodtrim capture --script >capture.sh"],
  ],
  builder: (yargs) =>
    yargs.option("script", toggle("Print a POSIX sh script that does it, for a board with no Node.js")),
  handler: async ({ script }) => {
    const { captureProfile, captureScript } = await import("../../operations/capture.ts");
    process.stdout.write(script ? captureScript() : await captureProfile());
  },
});
