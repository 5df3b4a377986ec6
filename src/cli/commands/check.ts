import { Refusal } from "../../support/errors.ts";
import { defineCommand } from "../command.ts";

export const check = defineCommand({
  command: "check",
  describe: "Not built yet",
  builder: (yargs) => yargs,
  handler: () => {
    throw new Refusal("check is not built yet");
  },
});
