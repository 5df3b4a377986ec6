import { isPattern } from "../modules/resolve.ts";
import type { References } from "../selection/active/references.ts";
import type { Selection } from "../selection/stored.ts";
import type { ExplainedNeed } from "./need.ts";

/** What users and packages asked for by name. */
export function requestedNeeds(selection: Selection, references: References): ExplainedNeed[] {
  const need = (what: string, kind: string, from: string, isFlag?: boolean): ExplainedNeed => ({
    what,
    reason: { kind, from, isFlag },
    as: "selector",
  });
  // One module by name outranks a glob or a folder of --drop; dropping that very name takes it off this list.
  const kept = selection.keep.map((what) => ({ ...need(what, "keep", what, true), pinned: !isPattern(what) }));
  const active = [...references].flatMap(([name, { isStatic, plain, owners }]) => [
    ...(isStatic ? [need(name, "static", "modules.active")] : []),
    ...(plain > 0 ? [need(name, "reference", "modules.active")] : []),
    ...owners.map((owner) => need(name, "claim", owner)),
  ]);
  return [
    ...[...kept, ...active.map((each) => ({ ...each, pinned: true }))].map((each) => ({
      ...each,
      warnIfMissing: true,
    })),
    ...selection.restored.map((what) => ({ ...need(what, "restore", "kmodtrim restore"), pinned: !isPattern(what) })),
  ];
}
