import * as z from "zod/mini";
import { UsageError } from "../support/errors.ts";
import { checked } from "../support/schema.ts";
import { shapeOf } from "./schemas.ts";
import { flagName, mapOptions, type OptionsOf, type Settings } from "./setting.ts";
import { SELECTION_SETTINGS, type SelectionOptions } from "./settings.ts";

/** A caller in JavaScript has no types to catch `dryrun` for `dryRun`, and that slip would change an image. */
export function checkLibraryOptions<Table extends Settings>(
  call: string,
  table: Table,
  options: unknown,
): OptionsOf<Table> {
  const source = { name: `the options of ${call}`, code: "usage", hint: "see the types of kmodtrim" } as const;
  return checked(z.strictObject(shapeOf<Settings>(table)), options, source) as OptionsOf<Table>;
}

/** The caller's options joined with their `config` file, and with comma-separated lists taken apart. */
export async function completeOptions(given: SelectionOptions): Promise<SelectionOptions> {
  const filed: Record<string, unknown> =
    given.config === undefined ? {} : await (await import("./config-file.ts")).readConfig(given.config);
  return mapOptions(SELECTION_SETTINGS, given, (value, setting, name) => {
    if (setting.kind !== "list") return value ?? filed[name];
    const items = [filed[name] ?? [], value ?? []].flat() as string[];
    return setting.splits ? items.flatMap((text) => splitList(text, flagName(name))) : items;
  });
}

/** Commas and spaces separate, but not within braces, nor within the modaliases that have commas of their own. */
function splitList(text: string, flag: string): string[] {
  const items = text.match(/(?:of|cpu|input|dmi):.*|\w+:[^,\n]*|(?:\{[^}]*\}|[^,\s])+/g)?.map((item) => item.trim());
  if (!items) throw new UsageError(`--${flag} is empty`, "name something, or leave it out");
  return items;
}
