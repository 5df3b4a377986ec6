import { UsageError } from "../../support/errors.ts";
import { defineCommand, print, resultStream, warn } from "../parts/command.ts";
import { rootOf, single, toggle, withRootOrImage } from "../parts/flags.ts";

export const hook = defineCommand({
  command: "hook <action>",
  describe: "Keep a device small through kernel upgrades",
  examples: [
    ["Have dpkg unpack only the kept modules of later kernels.", "kmodtrim hook enable --filter --root rootfs"],
    ["Have kmodtrim prune each new kernel, where there is Node.js.", "kmodtrim hook enable --root rootfs"],
    ["See what is enabled.", "kmodtrim hook status --root rootfs"],
    ["Remove all of it again.", "kmodtrim hook disable --root rootfs"],
  ],
  builder: (yargs) =>
    withRootOrImage(yargs)
      .positional("action", {
        choices: ["enable", "disable", "status", "run"] as const,
        demandOption: true,
        describe: "The hook itself calls run",
      })
      .option("filter", toggle("Have dpkg unpack only the kept modules; needs no Node.js"))
      .option("watch", toggle("Log each request for a removed module; needs no Node.js"))
      .option("kernel", single("kernel", "For run: the version that was installed")),
  handler: async (args) => {
    const { action, output, partition, tag, platform } = args;
    const [root, options] = [rootOf(args), { output, partition, tag, platform, warn }];
    const names = (["filter", "watch"] as const).filter((name) => args[name]);
    if ((action === "status" || action === "run") && (names.length > 0 || output !== undefined))
      throw new UsageError(`--${names[0] ?? "output"} is for hook enable and hook disable`, "leave it out");
    const { disableFeatures, enableFeatures, hookStatus } = await import("../../operations/hook.ts");
    if (action === "status") return print(await hookStatus(root, options));
    if (action !== "run") {
      const lines = await (action === "enable" ? enableFeatures : disableFeatures)(root, names, options);
      return print(lines, resultStream({ image: root, output }));
    }
    if (args.kernel === undefined) throw new UsageError("hook run needs --kernel VERSION");
    const { runKernelHook } = await import("../../operations/finish.ts");
    const result = await runKernelHook(root, args.kernel, warn);
    if (result) print((await import("../../report/summary.ts")).pruneSummary(result));
  },
});
