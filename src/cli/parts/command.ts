import type { Argv, CommandModule } from "yargs";
import yargs from "yargs/yargs";
import { jsonText, linesText, type View } from "../../report/terminal.ts";
import { UsageError } from "../../support/errors.ts";
import { step, traceTo } from "../../support/trace.ts";
import type { Warn } from "../../support/warnings.ts";

interface YargsInternals {
  getInternalMethods(): { getUsageInstance(): { cacheHelpMessage(): void } };
}

/** A parser that refuses what it doesn't know, and leaves reporting that to `runProgram`. */
export function parser(name: string, args: readonly string[]): Argv {
  const instance = yargs(args);
  // yargs lays out the whole help after every command, in case the command fails. We never show it then.
  (instance as unknown as YargsInternals).getInternalMethods().getUsageInstance().cacheHelpMessage = () => {};
  return instance
    .scriptName(name)
    .detectLocale(false)
    .parserConfiguration({ "dot-notation": false, "parse-numbers": false, "parse-positional-numbers": false })
    .strict()
    .exitProcess(false)
    .wrap(Math.min(process.stdout.columns || 100, 120))
    .fail((message: string | null, error) => {
      throw message ? new UsageError(message.replace(/\n\s*/g, " ")) : error;
    });
}

/** What it does, and a command line that fits a terminal of 80 columns. */
type Example = readonly [purpose: string, commandLine: string];

/** The end of a `--help`. yargs's own examples are a table, which would break a command over several lines. */
export function examplesText(examples: readonly Example[]): string {
  return `Examples:\n${examples.map(([purpose, commandLine]) => `  # ${purpose}\n  ${commandLine}`).join("\n\n")}`;
}

/** Infers the handler's arguments from the builder. A handler imports its work itself, so others start sooner. */
export function defineCommand<Arguments>(command: {
  command: string;
  describe: string;
  examples: readonly [Example, ...Example[]];
  builder: (yargs: Argv) => Argv<Arguments>;
  handler: CommandModule<object, Arguments>["handler"];
}): CommandModule {
  const [name] = command.command.split(" ");
  const handler: typeof command.handler = (args) => step(`kmodtrim ${name}`, () => command.handler(args));
  const builder = (own: Argv) => command.builder(own).epilogue(examplesText(command.examples));
  return { ...command, builder, handler } as unknown as CommandModule;
}

export function print(lines: readonly string[], stream: NodeJS.WriteStream = process.stdout): void {
  if (lines.length > 0) stream.write(linesText(lines));
}

export function printJson(value: unknown, stream: NodeJS.WriteStream = process.stdout): void {
  stream.write(jsonText(value));
}

export function startDebugging(): void {
  traceTo((line) => print([line], process.stderr));
}

export const warn: Warn = (code, message) => {
  const [first, ...rest] = [message].flat();
  print([`warning: [${code}] ${first}`, ...rest.map((line) => `  ${line}`)], process.stderr);
};

export function viewOf({ isTTY, columns }: NodeJS.WriteStream, isVerbose = false): View {
  const { COLUMNS, NO_COLOR, TERM } = process.env;
  // A pipe has no width. There each module of the long form has one line, for grep.
  const usual = isVerbose && !isTTY ? Number.POSITIVE_INFINITY : 80;
  const width = [Number(COLUMNS), columns].find((each) => each > 0) ?? usual;
  return { width, hasColour: Boolean(isTTY) && !NO_COLOR && TERM !== "dumb", isVerbose };
}

/** When the image itself goes to standard output, what we have to say goes to standard error. */
export function resultStream({ image, output }: { image: string; output?: string }): NodeJS.WriteStream {
  const target = output ?? image;
  return target === "-" || target === "/dev/stdout" ? process.stderr : process.stdout;
}
