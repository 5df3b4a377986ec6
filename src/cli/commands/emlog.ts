import { Refusal } from "../../support/errors.ts";
import { defineCommand } from "../command.ts";

export const emlog = defineCommand({
  command: "emlog",
  describe: "Not built yet",
  builder: (yargs) => yargs,
  handler: () => {
    throw new Refusal("emlog is not built yet");
  },
});
