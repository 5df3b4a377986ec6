import type { Context, Need } from "./need.ts";

/** What drivers ask for at run time, with no declared dependency. */
export function ruleNeeds(_context: Context): Need[] {
  return [];
}
