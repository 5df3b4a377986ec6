import type { Argv, Options } from "yargs";
import {
  canBeTurnedOff,
  flagName,
  mapOptions,
  type OptionsOf,
  type Setting,
  type Settings,
} from "../../selection/setting.ts";
import { PART_SETTINGS, PLAN_SETTINGS, PRUNE_SETTINGS } from "../../selection/settings.ts";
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
  return withPart(yargs)
    .positional("image", {
      type: "string",
      demandOption: true,
      describe: "A root folder or an image file; - reads a tar",
    })
    .nargs("image", 1);
}

function withPart<T>(yargs: Argv<T>) {
  const flag = (name: keyof typeof PART_SETTINGS) => single(name, PART_SETTINGS[name].help);
  return yargs.options({ partition: flag("partition"), tag: flag("tag"), platform: flag("platform") });
}

export function withRoot<T>(yargs: Argv<T>) {
  return yargs.option("root", single("root", "The root folder [default: $DPKG_ROOT, or /]"));
}

/** For a command that may change a file image too. */
export function withRootOrImage<T>(yargs: Argv<T>) {
  const root = single("root", "The root folder, or an image file [default: $DPKG_ROOT, or /]");
  return withPart(withOutput(yargs)).option("root", root);
}

export function rootOf({ root }: { root?: string }): string {
  return root ?? (process.env.DPKG_ROOT || "/");
}

/** What `add` and `remove` both take. */
export function withReferenceArguments<T>(yargs: Argv<T>) {
  return withRootOrImage(yargs)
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

/** What an amount is given as when its flag is bare. No argument can be this. */
const BARE = "\0";

/** Adds a flag for each setting. `optionsOf` reads them. */
export function withSettings<T>(yargs: Argv<T>, table: Settings): Argv<T> {
  for (const [name, setting] of Object.entries(table)) {
    const { alias, conflicts } = setting;
    yargs.option(flagName(name), { ...flagOf(flagName(name), setting), alias, conflicts });
    if (setting.kind !== "group") continue;
    const inner = Object.keys(setting.settings).map(flagName);
    withSettings(yargs, setting.settings).group(inner, `With --${flagName(name)}:`);
    for (const flag of inner) yargs.implies(flag, flagName(name));
  }
  return yargs;
}

export function optionsOf<Table extends Settings>(table: Table, args: object): OptionsOf<Table> {
  return mapOptions(table, args, (value, setting) => {
    if (setting.kind === "group") return value && optionsOf(setting.settings, args);
    if (setting.kind !== "amount") return value;
    const meaning = (each: unknown): unknown => each === BARE || (each === "default" && !setting.file) || each;
    return Array.isArray(value) ? value.map(meaning) : meaning(value);
  });
}

/** An optional value only counts after `=` or when it is plainly one: `--firmware IMAGE` has none. */
export function withOptionalValues(args: readonly string[]): string[] {
  const settings = new Map(
    Object.entries<Setting>(PRUNE_SETTINGS).map(([name, each]) => [`--${flagName(name)}`, each]),
  );
  return args.map((arg, index) => {
    const [setting, next = ""] = [settings.get(arg), args[index + 1]];
    if (setting?.kind === "choice" && !setting.needsValue && !setting.choices.includes(next))
      return `${arg}=${setting.choices[0]}`;
    return setting?.kind === "amount" && !setting.pattern?.test(next) ? `${arg}=${BARE}` : arg;
  });
}

function flagOf(flag: string, setting: Setting): Options {
  switch (setting.kind) {
    case "list":
      return repeatable(flag, setting.help, canBeTurnedOff(setting));
    case "switch":
    case "group":
      return toggle(setting.help);
    case "text":
      return single(flag, setting.help);
    case "number": {
      const option = single(flag, setting.help);
      return { ...option, coerce: (value: string) => Number(option.coerce(value)) };
    }
    case "amount": {
      const option = single(flag, setting.help);
      // `--no-learn --learn` forgets what is stored, and starts anew.
      const startsAnew = (value: unknown): boolean =>
        canBeTurnedOff(setting) && Array.isArray(value) && value.length === 2 && value[0] === false;
      return { ...option, coerce: (value: string) => (startsAnew(value) ? value : option.coerce(value)) };
    }
    case "choice": {
      const coerce = (value: string | false): string | false => {
        if (value === false || setting.choices.includes(value)) return value;
        throw new UsageError(`--${flag} takes ${setting.choices.join(" or ")}, not ${value}`);
      };
      return { type: "string", describe: setting.help, coerce, ...(setting.needsValue && { nargs: 1 }) };
    }
  }
}
