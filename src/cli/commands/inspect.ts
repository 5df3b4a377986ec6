import { defineCommand, print, printJson, warn } from "../parts/command.ts";
import { single, toggle, withImageArgument, withKernel } from "../parts/flags.ts";

export const inspect = defineCommand({
  command: "inspect <image> [modules..]",
  describe: "Show what modinfo and lsmod would say of an image's modules",
  examples: [
    ["List the modules of an image.", "kmodtrim inspect pruned.tar"],
    ["Print the aliases of one module, as modinfo -F does.", "kmodtrim inspect rootfs vfat -F alias"],
  ],
  builder: (yargs) =>
    withKernel(withImageArgument(yargs))
      .positional("modules", { type: "string", array: true, describe: "Anything that --keep takes [default: all]" })
      .option("field", { ...single("field", "Print only this field's values, as modinfo -F does"), alias: "F" })
      .option("json", toggle("Print JSON")),
  handler: async (args) => {
    const { field, json, modules = [] } = args;
    const { detailLines, tableLines, valueLines } = await import("../../report/inspect.ts");
    if (field !== undefined) {
      const { inspectField } = await import("../../operations/inspect-field.ts");
      const result = await inspectField(args.image, field, args, warn);
      const all = result.kernels.flatMap((kernel) => kernel.modules.flatMap(({ values }) => values));
      if (json) printJson(result);
      else print(all.flatMap((value) => valueLines(field, value)));
      return;
    }
    const { inspectModules, listModules } = await import("../../operations/inspect.ts");
    if (json) printJson(await inspectModules(args.image, args, warn));
    else if (modules.length > 0) print(detailLines(await inspectModules(args.image, args, warn)));
    else print(tableLines(await listModules(args.image, args, warn)));
  },
});
