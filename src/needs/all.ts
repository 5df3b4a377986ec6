import type { References } from "../active/references.ts";
import type { Selection } from "../selection/stored.ts";
import { configurationNeeds } from "./configuration.ts";
import type { Context, Need } from "./need.ts";
import { observationNeeds } from "./observations.ts";
import { presetNeeds } from "./presets.ts";
import { requestedNeeds } from "./requested.ts";
import { ruleNeeds } from "./rules.ts";
import { followRenames, formerlyBuiltInNeeds } from "./upgrade.ts";

/** What the user, the packages and the hardware's description ask of one kernel. */
export function statedNeeds(selection: Selection, references: References, context: Context): Need[] {
  const needs = [
    ...requestedNeeds(selection, references),
    ...observationNeeds(selection.observations, context),
    ...presetNeeds(selection.presets, context),
    ...formerlyBuiltInNeeds(selection, context.catalog),
  ];
  return followRenames(needs, selection, context.catalog);
}

/** What `--no-infer` leaves out. */
export function inferredNeeds(selection: Selection, context: Context): Need[] {
  return followRenames([...configurationNeeds(context), ...ruleNeeds(context)], selection, context.catalog);
}

export function allNeeds(selection: Selection, references: References, context: Context): Need[] {
  return [
    ...statedNeeds(selection, references, context),
    ...(selection.infer ? inferredNeeds(selection, context) : []),
  ];
}
