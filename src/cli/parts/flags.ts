import type { Argv } from "yargs";
import { PLAN_SETTINGS, PRUNE_SETTINGS } from "../../selection/settings.ts";
import { UsageError } from "../../support/errors.ts";

/** A flag that may be repeated, and that takes one value each time. Where `--no-NAME` is allowed, it gives a `false`. */
export function repeatable(name: string, describe: string, allowsNo = false) {
  const coerce = (value: string | string[]): string[] => {
    const values = [value].flat();
    if (!allowsNo && values.some((each) => typeof each !== "string")) throw new UsageError(`there is no --no-${name}`);
    return values;
  };
  return { type: "string", nargs: 1, describe, coerce } as const;
}

/** A flag with one value. */
export function single(name: string, describe: string) {
  const coerce = (value: string | string[]): string => {
    if (Array.isArray(value)) throw new UsageError(`--${name} is given twice`, "it takes one value");
    if (value === "") throw new UsageError(`--${name} is empty`, "give it a value, or leave it out");
    return value;
  };
  return { type: "string", nargs: 1, describe, coerce } as const;
}

export function toggle(describe: string) {
  return { type: "boolean", describe } as const;
}

export function withImageArgument<T>(yargs: Argv<T>) {
  return yargs
    .positional("image", {
      type: "string",
      demandOption: true,
      describe: "A root folder or an image file; - reads a tar",
    })
    .nargs("image", 1)
    .option("partition", single("partition", PLAN_SETTINGS.partition.help));
}

export function withRoot<T>(yargs: Argv<T>) {
  return yargs.option("root", single("root", "The root folder [default: $DPKG_ROOT, or /]"));
}

export function rootOf({ root }: { root?: string }): string {
  return root ?? (process.env.DPKG_ROOT || "/");
}

/** What `add` and `remove` both take. */
export function withReferenceArguments<T>(yargs: Argv<T>) {
  return withRoot(yargs)
    .positional("modules", { type: "string", array: true, demandOption: true, describe: "Names, file names or paths" })
    .option("owner", single("owner", "The package that holds the reference [default: $DPKG_MAINTSCRIPT_PACKAGE]"));
}

export function ownerOf({ owner }: { owner?: string }): string | undefined {
  return owner ?? (process.env.DPKG_MAINTSCRIPT_PACKAGE || undefined);
}

/** Module arguments, which may also be separated by commas. */
export function modulesOf(written: readonly string[]): string[] {
  const modules = written.flatMap((text) => (text.includes(":") ? [text] : text.split(/[\s,]+/))).filter(Boolean);
  if (modules.length === 0) throw new UsageError("name at least one module");
  return modules;
}

export function withOutput<T>(yargs: Argv<T>) {
  const { help, alias } = PRUNE_SETTINGS.output;
  return yargs.option("output", { ...single("output", help), alias });
}

export function withKernel<T>(yargs: Argv<T>) {
  return yargs.option("kernel", single("kernel", PLAN_SETTINGS.kernel.help));
}
