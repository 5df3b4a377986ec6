import { Refusal } from "../../support/errors.ts";
import { defineCommand } from "../command.ts";

export const presets = defineCommand({
  command: "presets",
  describe: "Not built yet",
  builder: (yargs) => yargs,
  handler: () => {
    throw new Refusal("presets is not built yet");
  },
});
