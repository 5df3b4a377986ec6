import * as z from "zod/mini";
import type { Image } from "../image/image.ts";
import { checked, parseJson, refuseLaterFormat } from "../support/schema.ts";
import { Learned } from "./learned.ts";
import { Observation } from "./observation.ts";
import { type Setting, storedIn, type ValueOf } from "./setting.ts";
import { SELECTION_SETTINGS } from "./settings.ts";

export const SELECTION_FILE = "/var/lib/kmodtrim/selection.json";
const FORMAT = 1;

const names = z._default(z.array(z.string()), () => []);
const namesByName = z._default(z.record(z.string(), z.array(z.string())), () => ({}));

export const STORED_SETTINGS = storedIn(SELECTION_SETTINGS, "selection");

type Stored = typeof STORED_SETTINGS;
type StoredShape = {
  [Name in keyof Stored as Stored[Name] extends { storedAs: infer Key extends string }
    ? Key
    : Name]: Stored[Name] extends { kind: "list" } | { default: boolean }
    ? z.ZodMiniType<ValueOf<Stored[Name]>>
    : z.ZodMiniOptional<z.ZodMiniType<ValueOf<Stored[Name]>>>;
};

function storedSchema(setting: Setting): z.ZodMiniType {
  if (setting.kind === "list") return names;
  if (setting.kind === "switch")
    return setting.default === undefined ? z.optional(z.boolean()) : z._default(z.boolean(), setting.default);
  return z.optional(setting.kind === "choice" ? z.enum(setting.choices) : z.string());
}

const storedShape = Object.fromEntries(
  Object.entries<Setting>(STORED_SETTINGS).map(([name, setting]) => [setting.storedAs ?? name, storedSchema(setting)]),
) as StoredShape;

const Selection = z.object({
  format: z.literal(FORMAT),
  ...storedShape,
  observations: z._default(z.array(Observation), () => []),
  learned: z.optional(Learned),
  /** What the files of `--repart` said. */
  repart: z._default(z.array(z.object({ from: z.string(), settings: z.record(z.string(), z.string()) })), () => []),
  /** Set once a prune was given `--initramfs`, which later ones then do too. */
  initramfs: z.optional(z.boolean()),
  /** Selectors that `restore` brought back. They are kept, but say nothing about the hardware. */
  restored: names,
  /** The device trees that `restore` brought back, by their names. */
  restoredTrees: names,
  /** Packages that a prune took out of dpkg's database, so that asking again is no error. */
  unregistered: names,
  /** Kernels that `--kernel` left out, and that a bare prune leaves alone too. */
  spared: names,
  /** The kernels that the image had each time that evidence was given, oldest first. */
  generations: z._default(z.array(z.array(z.object({ version: z.string(), builtin: names }))), () => []),
  /** The aliases of modules that were asked for by name, by which to know them once they are renamed. */
  aliases: namesByName,
  /** The modules that answered each alias. Once one is deleted and depmod has run, only this tells `check` of it. */
  answers: namesByName,
});
export type Selection = z.infer<typeof Selection>;

export function emptySelection(): Selection {
  return Selection.parse({ format: FORMAT });
}

/** One of our JSON files in the image, if it is there. `hint` says what to do about a damaged one. */
export function readRecord<T>(
  image: Image,
  path: string,
  schema: z.ZodMiniType<T>,
  format: number,
  hint: string,
): T | undefined {
  const text = image.readText(path);
  if (text === undefined) return undefined;
  const source = { name: image.describe(path), code: "damaged-record", hint } as const;
  const data = parseJson(text, source);
  refuseLaterFormat(data, format, source);
  return checked(schema, data, source);
}

/** Empty for an image that has none. */
export function readSelection(image: Image): Selection {
  const hint = "mend it, or give the whole selection again with --reset";
  return readRecord(image, SELECTION_FILE, Selection, FORMAT, hint) ?? emptySelection();
}

/** These are always written, in this order. A later key is written only when set, so that an older file stays as it is. */
const FIRST_KEYS =
  "format keep drop presets observations infer firmware keepFirmware dropFirmware restored unregistered spared generations aliases answers".split(
    " ",
  );

export function writeSelection(image: Image, selection: Selection): void {
  // Parsing puts the keys in one order, so that the same selection is the same bytes.
  const values: Record<string, unknown> = Selection.parse(selection);
  const defaults: Record<string, unknown> = emptySelection();
  const isSet = ([key, value]: [string, unknown]): boolean => JSON.stringify(value) !== JSON.stringify(defaults[key]);
  const entries = [...FIRST_KEYS.map((key) => [key, values[key]]), ...Object.entries(values).filter(isSet)];
  image.write(SELECTION_FILE, `${JSON.stringify(Object.fromEntries(entries), null, 1)}\n`);
}

export function prunesFirmware({ firmware, dropFirmware }: Selection): boolean {
  return firmware !== undefined || dropFirmware.length > 0;
}

/** The mode, where it is one that deletes nothing. */
export function softMode({ mode }: Pick<Selection, "mode">): "block" | "rehearse" | undefined {
  return mode === "delete" ? undefined : mode;
}
