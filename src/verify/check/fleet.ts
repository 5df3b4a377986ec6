import type { Drivers } from "../../modules/root-ways.ts";
import { allNeeds, type Context } from "../../needs/index.ts";
import { computeClosure } from "../../plan/closure.ts";
import { LinkJudge } from "../../plan/link-judge.ts";
import { LostModules } from "../../plan/lost.ts";
import { type Machine, machinesOf } from "../../plan/machines.ts";
import type { Chain } from "../../plan/root/chain.ts";
import { driversAmong, lacksFallback } from "../../plan/root/drivers.ts";
import { MachineEvidence } from "../../plan/root/machine-evidence.ts";
import type { References } from "../../selection/active/references.ts";
import type { Selection } from "../../selection/stored.ts";
import type { Finding } from "./finding.ts";

/** The machines of the stored selection. One alone is judged without following its needs. */
export function storedMachines({ system, catalog }: Context, selection: Selection, references: References): Machine[] {
  const isFleet = new MachineEvidence(selection, references, catalog).machines.length > 1;
  // The check of the needs has given their warnings.
  const needs = isFleet ? allNeeds(selection, references, { system, catalog, warn: () => {} }) : [];
  return machinesOf(catalog, { selection, references, needs, closure: computeClosure(catalog, needs, selection.drop) });
}

/** A machine whose file doesn't show its drivers relies on the fall-back. Another machine's drivers prove nothing. */
export function fallbackFaults(
  chain: Chain,
  machine: Machine,
  context: Context,
  selection: Selection,
  ever: Drivers,
): Finding[] {
  const { catalog } = context;
  const { observation } = machine;
  if (!observation || observation.isOutdated) return [];
  const present = driversAmong(catalog, catalog.modules.keys());
  const lost = new LostModules(catalog, selection);
  const isIntended = !selection.infer || selection.accept.includes("root-unreachable");
  return new LinkJudge(context, machine)
    .weigh([chain], present)
    .open.filter(({ link, told }) => !told && lacksFallback(link, present, ever, lost))
    .map(({ link }) => ({
      kind: "root",
      severity: isIntended ? "warning" : "error",
      subject: observation.from,
      message: `nothing names the drivers for ${link.what}, and the usual ones are gone, so that machine may not boot`,
      fix: "prune the whole image again, with that file as taken on a machine that runs from its own root, or with --keep for its drivers",
    }));
}
