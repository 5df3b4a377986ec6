import type { Argv, Options } from "yargs";
import {
  canBeTurnedOff,
  flagName,
  mapOptions,
  type OptionsOf,
  type Setting,
  type Settings,
} from "../../selection/setting.ts";
import { PRUNE_SETTINGS, SELECTION_SETTINGS } from "../../selection/settings.ts";
import { UsageError } from "../../support/errors.ts";
import { repeatable, single, toggle } from "./flags.ts";

/** What an amount is given as when its flag is bare. */
const DEFAULT_AMOUNT = "default";

/** Adds a flag for each setting. `optionsOf` reads them. */
export function withSettings<T>(yargs: Argv<T>, table: Settings): Argv<T> {
  for (const [name, setting] of Object.entries(table)) {
    const { alias, conflicts } = setting;
    const group = Object.hasOwn(SELECTION_SETTINGS, name) ? "Selection:" : undefined;
    yargs.option(flagName(name), { ...flagOf(flagName(name), setting), alias, conflicts, group });
    if (setting.kind !== "group") continue;
    const inner = Object.keys(setting.settings).map(flagName);
    withSettings(yargs, setting.settings).group(inner, `${name}:`);
    for (const flag of inner) yargs.implies(flag, flagName(name));
  }
  return yargs;
}

export function optionsOf<Table extends Settings>(table: Table, args: object): OptionsOf<Table> {
  return mapOptions(table, args, (value, setting) => {
    if (setting.kind === "group") return value && optionsOf(setting.settings, args);
    return (setting.kind === "amount" && value === DEFAULT_AMOUNT) || value;
  });
}

/** An optional value only counts after `=` or when it is plainly one: `--firmware IMAGE` has none. */
export function withOptionalValues(args: readonly string[]): string[] {
  const settings = new Map(
    Object.entries<Setting>(PRUNE_SETTINGS).map(([name, each]) => [`--${flagName(name)}`, each]),
  );
  return args.map((arg, index) => {
    const [setting, next = ""] = [settings.get(arg), args[index + 1]];
    if (setting?.kind === "choice" && !setting.choices.includes(next)) return `${arg}=${setting.choices[0]}`;
    return setting?.kind === "amount" && !setting.pattern.test(next) ? `${arg}=${DEFAULT_AMOUNT}` : arg;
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
    case "amount":
      return single(flag, setting.help);
    case "choice": {
      const coerce = (value: string | false): string | false => {
        if (value === false || setting.choices.includes(value)) return value;
        throw new UsageError(`--${flag} takes ${setting.choices.join(" or ")}, not ${value}`);
      };
      return { type: "string", describe: setting.help, coerce };
    }
  }
}
