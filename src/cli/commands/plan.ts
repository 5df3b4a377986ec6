import { PRINTED_FORMATS, SCREEN } from "../../report/formats/index.ts";
import { PLAN_SETTINGS } from "../../selection/settings.ts";
import { defineCommand, viewOf, warn } from "../parts/command.ts";
import { optionsOf, toggle, withImageArgument } from "../parts/flags.ts";
import { MOST_USED, RESULTS, withSettingsByTask } from "../parts/headings.ts";

const FORMATS = Object.entries(PRINTED_FORMATS);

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
  builder: (yargs) => {
    const flags = withSettingsByTask(withImageArgument(yargs), PLAN_SETTINGS).option("verbose", {
      ...toggle("Show every module that stays, with its size and reason"),
      alias: "v",
      group: MOST_USED,
    });
    FORMATS.forEach(([flag, { help }], index) => {
      const conflicts = FORMATS.slice(index + 1).map(([later]) => later);
      flags.option(flag, { ...toggle(help), conflicts, group: RESULTS });
    });
    return flags;
  },
  handler: async (args) => {
    const { load, extras = {} } = FORMATS.find(([flag]) => args[flag])?.[1] ?? SCREEN;
    const [{ withPlan }, { render }] = await Promise.all([import("../../operations/plan.ts"), load()]);
    const view = viewOf(process.stdout, args.verbose);
    const options = optionsOf(PLAN_SETTINGS, args);
    await withPlan(args.image, options, extras, (result) => process.stdout.write(render(result, view)), warn);
  },
});
