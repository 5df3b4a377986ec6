import { Refusal } from "../../support/errors.ts";
import { defineCommand } from "../command.ts";

export const capture = defineCommand({
  command: "capture",
  describe: "Not built yet",
  builder: (yargs) => yargs,
  handler: () => {
    throw new Refusal("capture is not built yet");
  },
});
