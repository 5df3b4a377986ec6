import { REPACK_SETTINGS } from "../../selection/settings.ts";
import { defineCommand, print, printJson, resultStream, warn } from "../parts/command.ts";
import { optionsOf, single, toggle } from "../parts/flags.ts";
import { RESULTS, withSettingsByTask } from "../parts/headings.ts";

export const repack = defineCommand({
  command: "repack <packages..>",
  describe: "Write a slim kernel package for a pruned image",
  examples: [
    ["Cut a new kernel down to what an image needs.", "kmodtrim repack kernel.deb --for pruned.tar -o slim.deb"],
    ["See what a new kernel would keep, and write nothing.", "kmodtrim repack kernel.deb --for pruned.tar --dry-run"],
    [
      "Keep one more module, and write into a folder.",
      "kmodtrim repack kernel.deb --for pruned.tar --keep bridge -o slim/",
    ],
  ],
  builder: (yargs) =>
    withSettingsByTask(yargs, REPACK_SETTINGS)
      .positional("packages", { type: "string", array: true, demandOption: true, describe: "The kernel's .deb files" })
      .option("for", { ...single("for", "The device's root folder or image, which is only read"), demandOption: true })
      .option("json", toggle("Print the result as JSON"))
      .group("json", RESULTS),
  handler: async (args) => {
    const { repackKernels } = await import("../../operations/repack.ts");
    const { repackSummary } = await import("../../report/summary.ts");
    const [image, output] = [args.for as string, args.output as string | undefined];
    const result = await repackKernels(args.packages, image, optionsOf(REPACK_SETTINGS, args), warn);
    const stream = args.dryRun ? process.stdout : resultStream({ image, output });
    if (args.json) printJson(result, stream);
    else print(repackSummary(result), stream);
  },
});
