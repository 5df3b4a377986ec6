import { defineCommand, print } from "../parts/command.ts";

export const presets = defineCommand({
  command: "presets [name]",
  describe: "List the sets that --preset takes",
  examples: [
    ["List the presets.", "kmodtrim presets"],
    ["Show what one of them keeps.", "kmodtrim presets usb-storage"],
  ],
  builder: (yargs) => yargs.positional("name", { type: "string", describe: "Show what this preset keeps" }),
  handler: async ({ name }) => {
    const { presetLines } = await import("../../needs/index.ts");
    print(presetLines(name));
  },
});
