import type { Image } from "../image/image.ts";
import type { Warn } from "../support/errors.ts";
import type { SelectionOptions } from "../types.ts";
import { lsmodNeeds, readLsmod } from "./lsmod.ts";
import type { Context, Need } from "./need.ts";
import type { Observation } from "./observation.ts";
import { profileNeeds, readProfile } from "./profile/needs.ts";

/** Reads the files that the user named. */
export async function readObservations(_image: Image, options: SelectionOptions, _warn: Warn): Promise<Observation[]> {
  return [
    ...[...(options.lsmod ?? []), ...(options.live ? ["/proc/modules"] : [])].map(readLsmod),
    ...(options.profile ?? []).map(readProfile),
  ];
}

export function observationNeeds(observations: readonly Observation[], context: Context): Need[] {
  return observations.flatMap((each) => (each.kind === "profile" ? profileNeeds : lsmodNeeds)(each, context));
}
