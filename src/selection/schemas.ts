import * as z from "zod/mini";
import { canBeTurnedOff, type GivenOf, type Setting, type Settings } from "./setting.ts";

type Shape<Options> = {
  [Name in keyof Options]-?: z.ZodMiniOptional<z.ZodMiniType<NonNullable<Options[Name]>>>;
};

/** What a config file, a caller of the library or a queued job may give for each setting. */
export function shapeOf<Table extends Settings>(table: Table): Shape<GivenOf<Table>> {
  const entries = Object.entries(table).map(([name, setting]) => [name, z.optional(schemaOf(setting))]);
  return Object.fromEntries(entries);
}

function schemaOf(setting: Setting): z.ZodMiniType {
  switch (setting.kind) {
    case "list":
      return z.pipe(
        z.union(
          [z.string(), z.array(z.string()), canBeTurnedOff(setting) ? z.literal(false) : z.never()],
          "must be a string or a list of strings",
        ),
        z.transform((value) => value !== false && [value].flat()),
      );
    case "switch":
      return z.boolean();
    case "text":
      return z.string();
    case "number":
      return z.number();
    case "choice":
      return z.pipe(
        z.literal([...setting.choices, ...(setting.needsValue ? [] : [true]), false]),
        z.transform((choice) => (choice === true ? setting.choices[0] : choice)),
      );
    case "amount":
      return z.union([z.string(), z.boolean()], "must be a string, true or false");
    case "group":
      return z.union([z.boolean(), z.strictObject(shapeOf(setting.settings))]);
  }
}
