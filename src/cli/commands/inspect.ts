import { Refusal } from "../../support/errors.ts";
import { defineCommand } from "../command.ts";

export const inspect = defineCommand({
  command: "inspect",
  describe: "Not built yet",
  builder: (yargs) => yargs,
  handler: () => {
    throw new Refusal("inspect is not built yet");
  },
});
