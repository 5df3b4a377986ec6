import { defineCommand, parser } from "../parts/command.ts";

/** yargs can add this command itself, but then it has no `--help`. */
export const completion = defineCommand({
  command: "completion",
  describe: "Print the shell completion script",
  examples: [["Save the script, to source it from your shell's start-up file.", "kmodtrim completion >kmodtrim.sh"]],
  builder: (yargs) => yargs,
  handler: () => void parser("kmodtrim", []).showCompletionScript(),
});
