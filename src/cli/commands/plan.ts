import { PLAN_SETTINGS } from "../../selection/settings.ts";
import { defineCommand, print, printJson, terminalOf, warn } from "../parts/command.ts";
import { toggle, withImageArgument } from "../parts/flags.ts";
import { optionsOf, withSettings } from "../parts/setting-flags.ts";

export const plan = defineCommand({
  command: "plan <image>",
  describe: "Show what a prune would gain, keep and lose",
  examples: [
    ["See what you gain and lose, given the device's lsmod.", "kmodtrim plan rootfs.tar --lsmod lsmod.txt"],
    [
      "Keep USB sticks working too, and write a page to browse.",
      "kmodtrim plan rootfs --lsmod lsmod.txt --preset usb-storage --report r.html",
    ],
    ["List the files that a virtual machine would keep.", "kmodtrim plan rootfs --preset vm --list"],
  ],
  builder: (yargs) =>
    withSettings(withImageArgument(yargs), PLAN_SETTINGS)
      .option("verbose", { ...toggle("Show every module that stays, with its size and reason"), alias: "v" })
      .option("list", { ...toggle("Print the kept modules' paths"), conflicts: ["tree", "json"] })
      .option("tree", { ...toggle("Print each kept module below what keeps it"), conflicts: "json" })
      .option("json", toggle("Print the plan as JSON")),
  handler: async (args) => {
    const { withDecision } = await import("../../operations/plan.ts");
    const options = optionsOf(PLAN_SETTINGS, args);
    if (args.json) return withDecision(args.image, options, (_, result) => printJson(result), warn);
    if (args.list || args.tree) {
      const { planLines } = await import("../../report/reasons.ts");
      const style = args.list ? "list" : "tree";
      return withDecision(
        args.image,
        options,
        ({ kernels }, result) => print(planLines(kernels, result, style)),
        warn,
        false,
      );
    }
    const { planScreen } = await import("../../report/screen.ts");
    const isVerbose = args.verbose ?? false;
    // In a pipe, each module of the long form has one line, for grep.
    const terminal = terminalOf(process.stdout, isVerbose ? Number.POSITIVE_INFINITY : undefined);
    await withDecision(
      args.image,
      options,
      ({ kernels }, result) => process.stdout.write(`${planScreen(kernels, result, terminal, isVerbose).join("\n")}\n`),
      warn,
    );
  },
});
