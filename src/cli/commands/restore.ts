import { collectWarnings } from "../../support/warnings.ts";
import { defineCommand, print, printJson, resultStream, warn } from "../parts/command.ts";
import { modulesOf, repeatable, toggle, withImageArgument, withOutput } from "../parts/flags.ts";

export const restore = defineCommand({
  command: "restore <image> [modules..]",
  describe: "Bring pruned or blocked modules back, with what they need",
  examples: [
    [
      "Bring a module back from the image as it was before the prune.",
      "kmodtrim restore pruned.tar bridge --from rootfs.tar -o mended.tar",
    ],
    [
      "Bring every module back from the kernel's package.",
      "kmodtrim restore pruned.tar --from kernel.deb -o whole.tar",
    ],
  ],
  builder: (yargs) =>
    withOutput(withImageArgument(yargs))
      .positional("modules", { type: "string", array: true, describe: "Anything that --keep takes [default: all]" })
      .option("preset", repeatable("preset", "Bring back what this preset keeps"))
      .option("dtb", repeatable("dtb", "Bring back this board's device tree and drivers"))
      .option("device-trees", toggle("Bring back every device tree"))
      .option("from", repeatable("from", "Each package of the kernel, or the unpruned image; a block needs none"))
      .option("json", toggle("Print the result as JSON")),
  handler: async (args) => {
    const { restoreModules } = await import("../../operations/restore.ts");
    const { restoreRecord, restoreSummary } = await import("../../report/summary.ts");
    const selectors = args.modules?.length ? modulesOf(args.modules) : [];
    const { warn: noted, ...warnings } = collectWarnings(warn);
    const restored = await restoreModules(args.image, selectors, {
      ...args,
      preset: args.preset && modulesOf(args.preset),
      from: args.from ?? [],
      warn: noted,
    });
    if (args.json) printJson({ ...restoreRecord(restored), ...warnings }, resultStream(args));
    else print(restoreSummary(restored), resultStream(args));
  },
});
