import { defineCommand, print, warn } from "../parts/command.ts";
import { rootOf, toggle, withRoot } from "../parts/flags.ts";

export const finish = defineCommand({
  command: "finish",
  describe: "Run the prunes that were queued while dpkg ran",
  examples: [["Run a prune that a maintainer script left queued.", "kmodtrim finish --root rootfs"]],
  builder: (yargs) =>
    withRoot(yargs).option("from-hook", toggle("For dpkg's hook: do nothing until the kernel is configured")),
  handler: async (args) => {
    const { finishQueue } = await import("../../operations/finish.ts");
    const { pruneSummary } = await import("../../report/summary.ts");
    const fromHook = args.fromHook ?? false;
    const count = await finishQueue(rootOf(args), { fromHook, warn, report: (result) => print(pruneSummary(result)) });
    if (count === 0 && !fromHook) print(["Nothing is queued."]);
  },
});
