import * as z from "zod/mini";
import type { Image } from "../image/image.ts";
import { Refusal } from "../support/errors.ts";
import { checked, parseJson } from "../support/schema.ts";
import { Observation } from "./observation.ts";

export const SELECTION_FILE = "/var/lib/kmodtrim/selection.json";
const FORMAT = 1;

const names = z._default(z.array(z.string()), () => []);
const namesByName = z._default(z.record(z.string(), z.array(z.string())), () => ({}));

const Selection = z.object({
  format: z.literal(FORMAT),
  keep: names,
  drop: names,
  presets: names,
  observations: z._default(z.array(Observation), () => []),
  infer: z._default(z.boolean(), true),
  firmware: z.optional(z.enum(["safe", "strict"])),
  keepFirmware: names,
  dropFirmware: names,
  /** Selectors that `restore` brought back. They are kept, but say nothing about the hardware. */
  restored: names,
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

/** Empty for an image that has none. */
export function readSelection(image: Image): Selection {
  const text = image.readText(SELECTION_FILE);
  if (text === undefined) return emptySelection();
  const hint = "mend it, or give the whole selection again with --reset";
  const source = { name: image.describe(SELECTION_FILE), code: "damaged-record", hint } as const;
  const data = parseJson(text, source);
  const format = (data as { format?: unknown } | null)?.format;
  if (typeof format === "number" && format > FORMAT) {
    throw new Refusal("later-format", `${source.name} has format ${format}, from a later kmodtrim`, "upgrade this one");
  }
  return checked(Selection, data, source);
}

export function writeSelection(image: Image, selection: Selection): void {
  // Parsing puts the keys in one order, so that the same selection is the same bytes.
  image.write(SELECTION_FILE, `${JSON.stringify(Selection.parse(selection), null, 1)}\n`);
}

export function prunesFirmware({ firmware, dropFirmware }: Selection): boolean {
  return firmware !== undefined || dropFirmware.length > 0;
}
