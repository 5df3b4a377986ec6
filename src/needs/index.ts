import type { References } from "../selection/active/references.ts";
import type { Selection } from "../selection/stored.ts";
import { configurationNeeds, givenLayoutNeeds } from "./configuration.ts";
import type { Context, ExplainedNeed } from "./core/need.ts";
import { earlyScriptNeeds } from "./early-scripts.ts";
import { bootLoaderNeeds } from "./hardware/boards/findings.ts";
import { observationNeeds } from "./hardware/observations.ts";
import { learnedNeeds } from "./learned.ts";
import { ruleNeeds } from "./rules.ts";
import { followRenames, requestedNeeds, upgradeNeeds } from "./selected.ts";
import { presetNeeds } from "./table/sets.ts";

export { configurationNeeds } from "./configuration.ts";
export {
  type Context,
  type ExplainedNeed,
  explained,
  guessed,
  matching,
  may,
  type NamedDevice,
  type Need,
  resolveNeed,
} from "./core/need.ts";
export { isSameSource, type Reason, sourceText } from "./core/reason.ts";
export { earlyScriptNeeds } from "./early-scripts.ts";
export { bootFindings } from "./hardware/boards/findings.ts";
export { type Board, boardsOf, treesOfBoards, treeWith } from "./hardware/boards/given.ts";
export { deviceTreeNeeds, firmwareIn, firmwareNames } from "./hardware/boards/needs.ts";
export { readDeviceTrees } from "./hardware/boards/read.ts";
export { assessObservations, warnOfDoubts } from "./hardware/loaded/assess.ts";
export { readLsmod } from "./hardware/loaded/lsmod.ts";
export { readObservations } from "./hardware/observations.ts";
export { filesystemNeeds, parseOptions } from "./kinds/filesystems.ts";
export { RAID, USUAL_CRYPT, VERITY } from "./kinds/volumes.ts";
export { learnedNeeds } from "./learned.ts";
export { checkedNeeds, KNOWN_REQUESTS, knownNeeds, ownNeeds } from "./own-requests.ts";
export { digestOf, UnknownPrograms } from "./programs/unknown.ts";
export { ruleNeeds } from "./rules.ts";
export { formerAddOns } from "./selected.ts";
export { presetLines, presetWants, readPreset } from "./table/sets.ts";

/** What the user, the packages and the hardware's description ask of one kernel. */
export function statedNeeds(selection: Selection, references: References, context: Context): ExplainedNeed[] {
  const needs = [
    ...requestedNeeds(selection, references),
    ...observationNeeds(selection.observations, context),
    ...learnedNeeds(selection, context.catalog),
    ...presetNeeds(selection.presets, context),
    ...upgradeNeeds(selection, context.catalog),
    // With inference, these come with the image's own lines and partitions.
    ...(!selection.infer && selection.cmdline.length + selection.repart.length > 0 ? givenLayoutNeeds(context) : []),
  ];
  return followRenames(needs, selection, context.catalog);
}

/** What `--no-infer` leaves out. */
export function inferredNeeds(selection: Selection, context: Context): ExplainedNeed[] {
  return followRenames(
    [
      ...configurationNeeds(context, { withAdded: true }),
      ...bootLoaderNeeds(selection, context),
      ...earlyScriptNeeds(context),
      ...ruleNeeds(context),
    ],
    selection,
    context.catalog,
  );
}

export function allNeeds(selection: Selection, references: References, context: Context): ExplainedNeed[] {
  return [
    ...statedNeeds(selection, references, context),
    ...(selection.infer ? inferredNeeds(selection, context) : []),
  ];
}
