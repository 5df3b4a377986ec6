import { defineCommand, print, warn } from "../command.ts";
import { withImageArgument, withSelection } from "../flags.ts";

export const why = defineCommand({
  command: "why <image> <module>",
  describe: "Explain why a module stays or goes",
  builder: (yargs) =>
    withSelection(withImageArgument(yargs)).positional("module", {
      type: "string",
      demandOption: true,
      describe: "Anything that --keep takes",
    }),
  handler: async (args) => {
    const { explainModule } = await import("../../operations/why.ts");
    print(await explainModule(args.image, args.module, args, warn));
  },
});
