import { UsageError } from "../support/errors.ts";
import type { Context, Need } from "./need.ts";

export function presetNeeds(names: readonly string[], _context: Context): Need[] {
  if (names.length > 0) throw new UsageError(`there is no preset ${names[0]}`);
  return [];
}
