import { Refusal } from "../../support/errors.ts";
import { defineCommand } from "../command.ts";

export const boot = defineCommand({
  command: "boot",
  describe: "Not built yet",
  builder: (yargs) => yargs,
  handler: () => {
    throw new Refusal("boot is not built yet");
  },
});
