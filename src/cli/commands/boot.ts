import { defineCommand, print, printJson, warn } from "../parts/command.ts";
import { single, toggle, withImageArgument } from "../parts/flags.ts";

export const boot = defineCommand({
  command: "boot <image>",
  describe: "Boot a throw-away copy in QEMU, and report what it missed",
  examples: [
    ["See whether a pruned image comes up.", "kmodtrim boot pruned.tar"],
    [
      "Run your own test in it, and learn what it lacks.",
      "kmodtrim boot pruned.tar --run test.sh --against rootfs.tar",
    ],
  ],
  builder: (yargs) =>
    withImageArgument(yargs).options({
      run: single("run", "Run this script in the guest, and fail if it does"),
      against: single("against", "Also boot this unpruned image, and print the --keep that is missing"),
      "save-profile": single("save-profile", "Write what was loaded to this file, for --profile"),
      machine: single("machine", "q35 or pc for amd64; virt or raspi3b for arm64 [default: the first]"),
      kernel: single("kernel", "A kernel version, or the kernel's file if the image lacks it [default: the newest]"),
      uefi: toggle("Start a disk through UEFI and its own boot loader [default: if it has a UKI; --no-uefi: never]"),
      timeout: single("timeout", "The seconds that each guest may run [default: 600]"),
      json: toggle("Print the result as JSON"),
    }),
  handler: async (args) => {
    const { bootImage } = await import("../../operations/boot.ts");
    const { bootLines } = await import("../../report/boot.ts");
    const timeout = args.timeout === undefined ? undefined : Number(args.timeout);
    const result = await bootImage(args.image, { ...args, timeout }, warn);
    if (args.json) printJson(result);
    else print(bootLines(result));
    if (!result.passed) process.exitCode = 1;
  },
});
