import { type Catalog, wasPruned } from "../modules/catalog.ts";
import { moduleName, namesOneModule } from "../modules/names.ts";
import { isFolderKnown, unplacedModules } from "../modules/places.ts";
import { isPattern } from "../modules/resolve.ts";
import { type ExplainedNeed, presetWants, type Reason, resolveNeed, sourceText } from "../needs/index.ts";
import { warnOfStaleLists } from "../packages/index.ts";
import { type Selection, softMode } from "../selection/stored.ts";
import { remembered } from "../support/remembered.ts";
import { someOf, sortedSet } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";
import { isInImage } from "../syntax/lines.ts";
import { describeAbsence, restoreAdvice } from "./absence.ts";
import type { Closure } from "./closure.ts";
import type { KernelOutcome } from "./kernel.ts";
import { LostModules } from "./lost.ts";
import { describeVeto } from "./result.ts";

/** Warns where the result is not what the user asked for. */
export function warnOfSurprises({ catalog, closure, removed }: KernelOutcome, selection: Selection, warn: Warn): void {
  // An initramfs never had more than a part of the modules that its modules.order lists.
  const expectsAll = !catalog.image.format.isInitramfs;
  const lost = new LostModules(catalog, selection);
  const unmet = closure.unmet.filter(({ what }) => expectsAll || !wasPruned(catalog, moduleName(what)));
  warnOfUnmet(catalog, unmet, lost, warn);
  if (expectsAll) for (const preset of selection.presets) warnOfLostPreset(catalog, preset, lost, warn);
  warnOfFolders(catalog, closure, selection, warn);
  warnOfNoRoot(catalog, selection, warn);
  warnOfHeld(catalog, closure, warn);
  warnOfVetoed(closure, warn);
  if (removed.length > 0 && !softMode(selection)) warnOfStaleLists(catalog.image, warn);
}

function warnOfNoRoot({ image }: Catalog, { infer, presets, observations }: Selection, warn: Warn): void {
  if (!image.isModulesOnly || !infer || (presets.includes("software") && observations.length > 0)) return;
  warn(
    "no-configuration",
    `${image.name} holds only modules, so what its root's disk, mounts, network and programs need is not known; ` +
      "give the device's --lsmod with --preset software, or name all that with --keep and give --accept no-configuration",
  );
}

function warnOfUnmet(catalog: Catalog, unmet: readonly ExplainedNeed[], lost: LostModules, warn: Warn): void {
  const bySource = new Map<string, { unknown: Set<string>; missed: Set<string> }>();
  for (const need of unmet.filter(({ warnIfMissing }) => warnIfMissing)) {
    const { what, reason } = need;
    const source = reason.kind === "claim" ? describeHolder(reason) : sourceText(reason);
    const found = remembered(bySource, source, () => ({ unknown: new Set<string>(), missed: new Set<string>() }));
    const asked = namesOneModule(what) || isPattern(what) ? { ...need, as: "selector" as const } : need;
    if (Object.values(lost.answering(asked, false)).flat().length === 0) found.unknown.add(what);
    for (const name of lost.missedBy(asked, false)) found.missed.add(name);
  }
  for (const [source, { unknown, missed }] of bySource) {
    if (unknown.size > 0)
      warn("unknown-module", `${source}: kernel ${catalog.version} has no module ${someOf([...unknown], 20)}`);
    const names = [...missed];
    if (names.length > 0)
      warn("pruned-module", `${source}: ${describeAbsence(catalog, names)}; ${restoreAdvice(catalog, names)}`);
  }
}

function warnOfLostPreset(catalog: Catalog, preset: string, lost: LostModules, warn: Warn): void {
  if (lost.isEmpty) return;
  const names = sortedSet(
    presetWants(preset, catalog).flatMap((need) =>
      lost.missedBy(need, Object.values(resolveNeed(catalog, need)).flat().length > 0),
    ),
  );
  if (names.length === 0) return;
  const advice = restoreAdvice(catalog, names, ["--preset", preset]);
  warn("pruned-module", `--preset ${preset}: ${describeAbsence(catalog, names, 24)}; ${advice}`);
}

/** A rule by folder may miss modules where the kernel has no folders. */
function warnOfFolders(catalog: Catalog, { needed }: Closure, { presets, keep }: Selection, warn: Warn): void {
  const going = unplacedModules(catalog).filter((name) => !needed.has(name));
  if (going.length === 0) return;
  const asked = [
    ...presets.flatMap((name) => presetWants(name, catalog).map(({ what }) => ({ flag: `--preset ${name}`, what }))),
    ...keep.map((what) => ({ flag: `--keep ${what}`, what })),
  ];
  for (const { flag, what } of asked) {
    if (isPattern(what) && what.includes("/") && !isFolderKnown(catalog, what))
      warn(
        "unmatched-glob",
        `${flag}: the modules of kernel ${catalog.version} lie in no folders, so not all of ${what} can be told, ` +
          `and ${someOf(going.sort())} may be among them; name those that you need with --keep`,
      );
  }
}

function warnOfHeld(catalog: Catalog, { dropped, needed }: Closure, warn: Warn): void {
  for (const [name, selector] of dropped) {
    const reasons = needed.get(name);
    if (reasons && catalog.modules.has(name))
      warn("drop-overruled", `--drop ${selector}: ${name} stays, held by ${someOf(reasons.map(describeHolder))}`);
  }
}

function describeHolder(reason: Reason): string {
  const source = sourceText(reason);
  if (reason.kind === "static") return `a static entry in ${source}`;
  if (reason.kind === "claim") return `the claim of ${source}`;
  return reason.kind === "reference" ? `a reference in ${source}` : source;
}

/** Dropping what an lsmod or a glob took in is what `--drop` is for, so only the less obvious losses are told. */
function warnOfVetoed({ vetoed, needed }: Closure, warn: Warn): void {
  for (const [name, veto] of vetoed) {
    const { reason, by } = veto;
    if (needed.has(name) || !("drop" in by ? isUnforeseen(reason) : reason.kind === "keep")) continue;
    warn(
      "dropped-need",
      `${name} goes because of ${describeVeto(veto)}, although ${sourceText(reason)} asks for it (${reason.kind})`,
    );
  }
}

function isUnforeseen(reason: Reason): boolean {
  const { kind, isFlag } = reason;
  return ["softdep", "weakdep", "learn"].includes(kind) || (kind !== "lsmod" && !isFlag && isInImage(reason));
}
