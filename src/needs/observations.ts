import type { Image } from "../image/image.ts";
import type { Observation } from "../selection/observation.ts";
import type { SelectionOptions } from "../selection/settings.ts";
import type { Warn } from "../support/warnings.ts";
import { deviceTreeNeeds } from "./devicetree/needs.ts";
import type { FreshObservation } from "./evidence/assess.ts";
import { lsmodNeeds, readLsmod } from "./lsmod.ts";
import type { Context, ExplainedNeed } from "./need.ts";
import { profileNeeds, readProfile } from "./profile/needs.ts";

const NEEDS = { lsmod: lsmodNeeds, profile: profileNeeds, dtb: deviceTreeNeeds };

/** Reads the files that the user named. */
export async function readObservations(
  image: Image,
  options: SelectionOptions,
  warn: Warn,
): Promise<FreshObservation[]> {
  return [
    ...[...(options.lsmod ?? []), ...(options.live ? ["/proc/modules"] : [])].map(readLsmod),
    ...(options.profile ?? []).map(readProfile),
    ...(options.dtb?.length ? (await import("./devicetree/read.ts")).readDeviceTrees(image, options, warn) : []),
  ];
}

export function observationNeeds(observations: readonly Observation[], context: Context): ExplainedNeed[] {
  return observations.flatMap((observation) => NEEDS[observation.kind](observation, context));
}
