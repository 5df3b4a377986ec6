import { modulesLoad } from "./modules-load.ts";
import type { Context, Evidence, Need } from "./need.ts";

/** Every kind of evidence in the image's own configuration. */
const KINDS: readonly Evidence[] = [modulesLoad];

export function configurationNeeds(context: Context): Need[] {
  return KINDS.flatMap((kind) => [...kind(context)]);
}
