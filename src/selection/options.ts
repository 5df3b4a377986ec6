import * as z from "zod/mini";
import { UsageError } from "../support/errors.ts";
import { didYouMean } from "../support/near.ts";
import { checked } from "../support/schema.ts";
import { WARNING_CODES } from "../support/warnings.ts";
import { shapeOf } from "./schemas.ts";
import { canBeTurnedOff, flagName, type GivenOf, mapOptions, type Settings } from "./setting.ts";
import { type CompleteOptions, PRUNE_SETTINGS, type PruneOptions } from "./settings.ts";

/** A caller in JavaScript has no types to catch `dryrun` for `dryRun`, and that slip would change an image. */
export function checkLibraryOptions<Table extends Settings>(
  call: string,
  table: Table,
  options: unknown,
): GivenOf<Table> {
  const source = { name: `the options of ${call}`, code: "usage", hint: "see the types of kmodtrim" } as const;
  return checked(z.strictObject(shapeOf<Settings>(table)), options, source) as GivenOf<Table>;
}

/** The caller's options joined with their `config` file, and with comma-separated lists taken apart. */
export async function completeOptions(given: PruneOptions): Promise<CompleteOptions> {
  const filed: Record<string, unknown> =
    given.config === undefined ? {} : await (await import("./config-file.ts")).readConfig(given.config);
  const turnedOff: string[] = [];
  const options = mapOptions(PRUNE_SETTINGS, given, (value, setting, name) => {
    let values = [filed[name] ?? [], value ?? []].flat();
    if (canBeTurnedOff(setting) && values.includes(false)) {
      turnedOff.push(name);
      values = values.slice(values.lastIndexOf(false) + 1);
    }
    if (setting.kind !== "list") return values.at(-1);
    return setting.splits ? values.flatMap((text) => splitList(String(text), flagName(name))) : values;
  });
  for (const code of options.accept ?? []) checkWarningCode(code);
  return { ...options, turnedOff };
}

/** Commas and spaces separate, but not within braces, nor within the modaliases that have commas of their own. */
function splitList(text: string, flag: string): string[] {
  const items = text.match(/(?:of|cpu|input|dmi):.*|\w+:[^,\n]*|(?:\{[^}]*\}|[^,\s])+/g)?.map((item) => item.trim());
  if (!items) throw new UsageError(`--${flag} is empty`, "name something, or leave it out");
  return items;
}

function checkWarningCode(code: string): void {
  if (WARNING_CODES.some((known) => known === code)) return;
  const hint = didYouMean(code, WARNING_CODES) ?? "a warning starts with its code, in brackets";
  throw new UsageError(`--accept ${code}: no warning has that code`, hint);
}
