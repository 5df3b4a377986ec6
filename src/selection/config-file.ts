import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import * as z from "zod/mini";
import { describeError, Refusal } from "../support/errors.ts";
import { globMatches } from "../support/host-glob.ts";
import { checked, parseJson } from "../support/schema.ts";
import { decodePasted } from "../support/text.ts";
import { readUserFile } from "../support/user-file.ts";
import { shapeOf } from "./schemas.ts";
import { mapFiles, type Setting } from "./setting.ts";
import { LOCK_SETTINGS, type PlanOptions, SELECTION_SETTINGS } from "./settings.ts";

const { config: _, ...KEYS } = { ...SELECTION_SETTINGS, ...LOCK_SETTINGS };
const ConfigFile = z.strictObject({ ...shapeOf(KEYS), noInfer: z.optional(z.boolean()) });

/** The options of a `--config` file. The files that it names lie beside it. */
export async function readConfig(path: string): Promise<PlanOptions> {
  const text = decodePasted(readUserFile(path));
  const source = { name: path, code: "bad-input", hint: "mend the file" } as const;
  const isJson = path.endsWith(".json") || (!path.endsWith(".toml") && text.trimStart().startsWith("{"));
  const data = isJson ? parseJson(text, source) : await parseToml(text, path);
  const { noInfer, ...options } = checked(ConfigFile, withCamelKeys(data, path), source);
  if (noInfer !== undefined) options.infer ??= !noInfer;
  return mapFiles(KEYS, options, (written, setting, name) =>
    pathsMeant(written, setting, `${path}: ${name}`, dirname(path)),
  );
}

/** A name that is there is never taken for a glob. */
function pathsMeant(written: string, { kind, file }: Setting, key: string, folder: string): string | string[] {
  const beside = resolve(folder, written);
  if (written === "-") return written;
  if (existsSync(beside) || file === "output") return beside;
  if (!/[*?[{]/.test(written)) return file === "input-or-name" ? written : beside;
  const [first, ...others] = globMatches(written, folder);
  if (first === undefined)
    throw new Refusal(
      "bad-input",
      `${key}: no file matches ${written}`,
      "mend it; paths start from that file's folder",
    );
  if (kind === "list") return [first, ...others];
  if (others.length === 0) return first;
  throw new Refusal("ambiguous", `${key} takes one file, and ${others.length + 1} match ${written}`, "name one");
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
