import { defineCommand, print, printJson, resultStream, warn } from "../command.ts";
import { single, toggle, withEmlogFlags, withImageArgument, withOutput, withReport, withSelection } from "../flags.ts";

export const prune = defineCommand({
  command: "prune <image>",
  describe: "Remove the modules that the image does not need",
  builder: (yargs) =>
    withEmlogFlags(withReport(withOutput(withSelection(withImageArgument(yargs)))))
      .option("dry-run", { ...toggle("Do all the work, and change nothing"), alias: "n" })
      .option("json", toggle("Print the result as JSON"))
      .option("initramfs", toggle("Also prune the initramfs images in /boot"))
      .option("shrink", single("shrink", "Cut an ext filesystem down to its content; =SIZE sets the margin"))
      .option("unregister", single("unregister", "Take this package out of dpkg's database"))
      .option("force", toggle("Unregister even if another package depends on it"))
      .option("emlog", toggle("Also install the emlog driver"))
      .implies({ kdir: "emlog", ko: "emlog", log: "emlog", "sign-key": "emlog", "sign-cert": "emlog" }),
  handler: async (args) => {
    const { pruneImage } = await import("../../operations/prune.ts");
    const { pruneSummary } = await import("../../report/summary.ts");
    const { kdir, ko, log, signKey, signCert } = args;
    const emlog = args.emlog && { kdir, ko, log, signKey, signCert };
    const result = await pruneImage(
      args.image,
      { ...args, emlog, shrink: args.shrink === "default" || args.shrink },
      warn,
    );
    const stream = args.dryRun ? process.stdout : resultStream(args);
    if (args.json) printJson(result, stream);
    else print(pruneSummary(result), stream);
  },
});
