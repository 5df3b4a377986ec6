import { PLAN_SETTINGS, SELECTION_SETTINGS } from "../../selection/settings.ts";
import { defineCommand, print, warn } from "../parts/command.ts";
import { optionsOf, toggle, withImageArgument } from "../parts/flags.ts";
import { RESULTS, withSettingsByTask } from "../parts/headings.ts";

export const why = defineCommand({
  command: "why <image> <module>",
  describe: "Explain why a module stays or goes",
  examples: [
    ["Ask why a pruned image still has a module.", "kmodtrim why pruned.tar jbd2"],
    ["Ask why a module would go.", "kmodtrim why rootfs vfat --lsmod lsmod.txt"],
  ],
  builder: (yargs) =>
    withSettingsByTask(withImageArgument(yargs), SELECTION_SETTINGS)
      .positional("module", {
        type: "string",
        demandOption: true,
        describe: "Anything that --keep takes",
      })
      .option("json", toggle("Print the answer as JSON"))
      .group("json", RESULTS),
  handler: async (args) => {
    const { explainModule, withPlan } = await import("../../operations/plan.ts");
    const options = optionsOf(PLAN_SETTINGS, args);
    if (!args.json) return print(await explainModule(args.image, args.module, options, warn));
    const { render } = await import("../../report/formats/why-json.ts");
    process.stdout.write(await withPlan(args.image, options, { asked: args.module }, render, warn));
  },
});
