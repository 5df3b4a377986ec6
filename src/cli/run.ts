import { describeError, type ErrorCode, Refusal, systemCode, UsageError } from "../support/errors.ts";
import { announceTo } from "../support/progress.ts";
import { stopTools } from "../support/tools.ts";
import { print } from "./parts/command.ts";

const SIGNALS = { SIGHUP: 1, SIGINT: 2, SIGTERM: 15 };
const QUOTING: ErrorCode[] = ["tool-failed", "learn-failed"];

export interface Program {
  name: string;
  /** The exit status of any failure but a wrong command line. */
  failureStatus(args: readonly string[]): number;
  main(args: readonly string[]): Promise<unknown>;
}

function fail({ name, failureStatus }: Program, args: readonly string[], error: unknown): void {
  const isUsage = error instanceof UsageError;
  const text = describeError(error);
  // A tool's or a guest's words keep their lines, behind a bar, so that none can pass for ours.
  const [first, ...quoted] = error instanceof Refusal && QUOTING.includes(error.code) ? text.split("\n") : [text];
  const help = isUsage ? [`See ${name} --help.`] : [];
  const details = error instanceof Refusal ? error.details : [];
  print([`${name}: ${first}`, ...quoted.map((line) => `  | ${line}`), ...details, ...help], process.stderr);
  process.exitCode = isUsage ? 2 : failureStatus(args);
  stopTools();
}

/** Runs one command line, and turns any failure into one message and `process.exitCode`. */
export async function runProgram(program: Program, args: readonly string[]): Promise<void> {
  try {
    await program.main(args);
  } catch (error) {
    fail(program, args, error);
  }
}

/** Gives this process, with its arguments and its signals, to a program. */
export function runAsProcess(program: Program): Promise<void> {
  for (const [signal, number] of Object.entries(SIGNALS)) {
    // Exiting, unlike dying of the signal, removes the scratch files.
    process.on(signal, () => {
      stopTools();
      process.exit(128 + number);
    });
  }
  const args = process.argv.slice(2);
  // A reader such as `head` may stop early, which is no failure of ours.
  process.stdout.on("error", (error) => systemCode(error) === "EPIPE" || fail(program, args, error));
  announceTo((line) => print([line], process.stderr));
  return runProgram(program, args);
}
