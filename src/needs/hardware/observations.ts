import type { Observation } from "../../selection/observation.ts";
import type { SelectionOptions } from "../../selection/settings.ts";
import { toldApart } from "../../selection/source-names.ts";
import type { Warn } from "../../support/warnings.ts";
import type { System } from "../../system/system.ts";
import type { Context, ExplainedNeed } from "../core/need.ts";
import { deviceTreeNeeds } from "./boards/needs.ts";
import { readDeviceTrees } from "./boards/read.ts";
import type { FreshObservation } from "./loaded/listing.ts";
import { lsmodNeeds, readLsmod } from "./loaded/lsmod.ts";
import { profileNeeds, readProfile } from "./loaded/profile.ts";

const NEEDS = { lsmod: lsmodNeeds, profile: profileNeeds, dtb: deviceTreeNeeds };

/** Reads the files that the user named. `stored` are the observations whose names theirs must go with. */
export async function readObservations(
  system: System,
  options: SelectionOptions,
  stored: readonly Observation[],
  warn: Warn,
): Promise<FreshObservation[]> {
  const given = [
    ...[...(options.lsmod ?? []), ...(options.live ? ["/proc/modules"] : [])].map(readLsmod),
    ...(options.profile ?? []).map(readProfile),
    ...(options.dtb?.length ? readDeviceTrees(system, options, warn) : []),
  ];
  return toldApart(given, stored);
}

export function observationNeeds(observations: readonly Observation[], context: Context): ExplainedNeed[] {
  return observations.flatMap((observation) =>
    NEEDS[observation.kind](observation, context).map((need) => ({ ...need, observation })),
  );
}
