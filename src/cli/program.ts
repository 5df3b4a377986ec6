import { version } from "../../package.json";
import { UsageError } from "../support/errors.ts";
import { add } from "./commands/add.ts";
import { boot } from "./commands/boot.ts";
import { capture } from "./commands/capture.ts";
import { check } from "./commands/check.ts";
import { completion } from "./commands/completion.ts";
import { cves } from "./commands/cves.ts";
import { diff } from "./commands/diff.ts";
import { emlog } from "./commands/emlog.ts";
import { finish } from "./commands/finish.ts";
import { hook } from "./commands/hook.ts";
import { inspect } from "./commands/inspect.ts";
import { plan } from "./commands/plan.ts";
import { presets } from "./commands/presets.ts";
import { prune } from "./commands/prune.ts";
import { remove } from "./commands/remove.ts";
import { repack } from "./commands/repack.ts";
import { restore } from "./commands/restore.ts";
import { snippets } from "./commands/snippets.ts";
import { why } from "./commands/why.ts";
import { examplesText, parser, startDebugging } from "./parts/command.ts";
import { toggle, withOptionalValues } from "./parts/flags.ts";
import type { Program } from "./run.ts";

const COMMANDS = [
  plan,
  prune,
  why,
  diff,
  add,
  remove,
  restore,
  repack,
  emlog,
  inspect,
  check,
  boot,
  cves,
  capture,
  presets,
  snippets,
  hook,
  finish,
  completion,
];

const EXAMPLES = examplesText([
  ["See what a prune would gain and lose. This changes nothing.", "kmodtrim plan rootfs.tar --lsmod lsmod.txt"],
  ["Write a pruned copy.", "kmodtrim prune rootfs.tar --lsmod lsmod.txt -o small.tar"],
  ["Read about one command.", "kmodtrim prune --help"],
]);

/** `--learn IMAGE` has no value, so a workload with no `=` is one argument too many. */
function withLearnHint(error: unknown, args: readonly string[]): unknown {
  const next = args.find((arg, index) => args[index - 1] === "--learn" && !arg.startsWith("-"));
  const isStray = next !== undefined && error instanceof UsageError && error.message.startsWith("Unknown argument");
  return isStray ? new UsageError(error.message, `if ${next} is the workload, write --learn=${next}`) : error;
}

const parseAndRun: Program["main"] = (args) =>
  parser("kmodtrim", withOptionalValues(args))
    .usage("$0 <command>\n\nRemoves the kernel modules that a Linux image does not need, and says why the rest stay.")
    .option("debug", toggle("Trace each step, file read and tool run, on stderr"))
    .middleware(({ debug }) => void (debug && startDebugging()))
    .command(COMMANDS)
    .demandCommand(1, "name a command")
    .recommendCommands()
    .epilogue(EXAMPLES)
    .version(version)
    .alias("help", "h")
    .parseAsync();

async function main(args: readonly string[]): Promise<void> {
  try {
    await parseAndRun(args);
  } catch (error) {
    throw withLearnHint(error, args);
  }
}

/** From `diff`, as from diff(1), 1 means that there is a difference. */
const failureStatus: Program["failureStatus"] = (args) => (args.find((arg) => !arg.startsWith("-")) === "diff" ? 2 : 1);

export const KMODTRIM: Program = { name: "kmodtrim", failureStatus, main };
