import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import * as z from "zod/mini";
import { describeError, Refusal, UsageError } from "../support/errors.ts";
import { checked, parseJson } from "../support/schema.ts";
import { decodePasted } from "../support/text.ts";
import { readUserFile } from "../support/user-file.ts";
import type { SelectionOptions } from "../types.ts";

const list = z.optional(
  z.pipe(
    z.union([z.string(), z.array(z.string())], "must be a string or a list of strings"),
    z.transform((value) => [value].flat()),
  ),
);
const flag = z.optional(z.boolean());

const shape = {
  keep: list,
  drop: list,
  lsmod: list,
  live: flag,
  profile: list,
  dtb: list,
  preset: list,
  firmware: z.optional(
    z.pipe(
      z.literal(["safe", "strict", true, false]),
      z.transform((mode) => (mode === true ? "safe" : mode || undefined)),
    ),
  ),
  keepFirmware: list,
  dropFirmware: list,
  infer: flag,
  reset: flag,
  kernel: z.optional(z.string()),
};
const ConfigFile = z.strictObject({ ...shape, noInfer: flag });
export const Options = z.object({ ...shape, config: z.optional(z.string()) });

const LISTS = ["keep", "drop", "lsmod", "profile", "dtb", "preset", "keepFirmware", "dropFirmware"] as const;

/** The caller's options checked, joined with their `config` file, and with comma-separated lists taken apart. */
export async function completeOptions(given: SelectionOptions): Promise<SelectionOptions> {
  const own = checked(Options, given, { name: "the options", code: "usage", hint: "see the types of kmodtrim" });
  const options = own.config === undefined ? {} : await readConfig(own.config);
  for (const key of LISTS) options[key] = [...(options[key] ?? []), ...(own[key] ?? [])];
  for (const key of ["keep", "drop", "preset"] as const)
    options[key] = options[key]?.flatMap((text) => splitList(text, key));
  return {
    ...options,
    live: own.live ?? options.live,
    firmware: own.firmware ?? options.firmware,
    infer: own.infer ?? options.infer,
    reset: own.reset ?? options.reset,
    kernel: own.kernel ?? options.kernel,
  };
}

/** Commas and spaces separate, but not within braces, nor within the modaliases that have commas of their own. */
function splitList(text: string, flagName: string): string[] {
  const items = text.match(/(?:of|cpu|input|dmi):.*|\w+:[^,\n]*|(?:\{[^}]*\}|[^,\s])+/g)?.map((item) => item.trim());
  if (!items) throw new UsageError(`--${flagName} is empty`, "name something, or leave it out");
  return items;
}

async function readConfig(path: string): Promise<SelectionOptions> {
  const text = decodePasted(readUserFile(path));
  const isJson = path.endsWith(".json") || (!path.endsWith(".toml") && text.trimStart().startsWith("{"));
  const data = isJson
    ? parseJson(text, { name: path, code: "bad-input", hint: "mend the file" })
    : await parseToml(text, path);
  const { noInfer, ...options } = checked(ConfigFile, withCamelKeys(data, path), {
    name: path,
    code: "bad-input",
    hint: "mend the file",
  });
  const beside = (file: string): string => (file === "-" ? file : resolve(dirname(path), file));
  return {
    ...options,
    infer: options.infer ?? (noInfer === undefined ? undefined : !noInfer),
    lsmod: options.lsmod?.map(beside),
    profile: options.profile?.map(beside),
    // A tree that is no file beside the configuration is one of the image's, by name.
    dtb: options.dtb?.map((tree) => (existsSync(beside(tree)) ? beside(tree) : tree)),
  };
}

async function parseToml(text: string, path: string): Promise<unknown> {
  const { parse, TomlError } = await import("smol-toml");
  try {
    return parse(text);
  } catch (error) {
    const line = error instanceof TomlError ? `:${error.line}` : "";
    throw new Refusal("bad-input", `${path}${line}: ${describeError(error).split("\n")[0]}`, "mend the file");
  }
}

/** `keep-firmware`, as on the command line, and `keepFirmware`, as in the library, are one key. */
function withCamelKeys(data: unknown, path: string): unknown {
  if (typeof data !== "object" || data === null || Array.isArray(data)) return data;
  const entries = new Map<string, unknown>();
  for (const [written, value] of Object.entries(data)) {
    const camel = written.replace(/[-_](\w)/g, (_, letter: string) => letter.toUpperCase());
    const key = camel in ConfigFile.shape ? camel : written;
    if (entries.has(key)) throw new Refusal("bad-input", `${path}: "${written}" is given in two spellings`, "keep one");
    entries.set(key, value);
  }
  return Object.fromEntries(entries);
}
