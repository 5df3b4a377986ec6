import * as z from "zod/mini";
import { UsageError } from "../support/errors.ts";
import { didYouMean } from "../support/near.ts";
import { type NamedFile, refuseOverwrites } from "../support/overwrites.ts";
import { checked } from "../support/schema.ts";
import { WARNING_CODES } from "../support/warnings.ts";
import { shapeOf } from "./schemas.ts";
import { canBeTurnedOff, flagName, type GivenOf, mapFiles, mapOptions, type Settings } from "./setting.ts";
import { type CompleteOptions, type PlanOptions, PRUNE_SETTINGS, type PruneOptions } from "./settings.ts";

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
  if (!turnedOff.includes("learn")) checkLearning(options);
  return { ...options, turnedOff };
}

function checkLearning(options: CompleteOptions): void {
  const idle = (["learnKernel", "learnMachine", "learnTimeout"] as const).find((name) => options[name] !== undefined);
  if (options.learn === "") throw new UsageError("--learn is empty", "name a workload, or leave the value out");
  if (idle && !options.learn) throw new UsageError(`--${flagName(idle)} is for the boot of --learn`, "give that too");
  if (!((options.learnTimeout ?? 1) > 0)) throw new UsageError("--learn-timeout takes a number of seconds above zero");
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

export function refuseSharedInput(image: string, { lsmod, profile, dtb, learn, config, lock }: PlanOptions): void {
  if (image === "-" && [lsmod, profile, dtb, learn, config, lock].flat().includes("-"))
    throw new UsageError("the image and the evidence can't both come from standard input", "put one in a file");
}

/** Refuses outputs that would destroy the image, or a file that a setting names. Only `-o` may be the image. */
export function protectInputs(image: string, table: Settings, options: { output?: string; locked?: boolean }): void {
  const inputs: NamedFile[] = [];
  const outputs: NamedFile[] = [];
  mapFiles(table, options, (path, { file }, own) => {
    const isWritten = file === "output" && !(own === "lock" && options.locked);
    if (own !== "output") (isWritten ? outputs : inputs).push({ by: `--${flagName(own)}`, path });
    return path;
  });
  refuseOverwrites(inputs, [{ by: "-o", path: options.output }, ...outputs]);
  refuseOverwrites([{ by: "the image", path: image }], outputs);
}
