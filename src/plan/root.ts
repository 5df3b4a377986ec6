import { isBuiltIn } from "../modules/catalog.ts";
import { type Drivers, diskWays, membersOf, type Way } from "../modules/root-ways.ts";
import { type Context, type ExplainedNeed, explained, may, type Need, type Reason } from "../needs/index.ts";
import type { References } from "../selection/active/references.ts";
import type { Selection } from "../selection/stored.ts";
import { megabytes, plural, someOf, sortedSet } from "../support/text.ts";
import { hasInit, runsFromMemory } from "../system/init.ts";
import { initramfsesOf } from "../system/initramfs-files.ts";
import { restoreAdvice } from "./absence.ts";
import type { KernelOutcome } from "./kernel.ts";
import { type Chain, isForBoards, type Link, rootChains } from "./root/chain.ts";
import { driversAmong, driversEver, isReached, judgedLinks, nearestMissing } from "./root/drivers.ts";
import { MachineEvidence } from "./root/machine-evidence.ts";

/** What one kernel's plan lacks on the way to the root. */
export interface RootGuard {
  /** What to keep besides. */
  needs: ExplainedNeed[];
  /** Says what that came to, given the plan with those needs. */
  report(outcome: KernelOutcome): void;
}

const REAL_ANSWER = "give --lsmod, --profile or --dtb of the device, or name its drivers with --keep";

interface Asked {
  selection: Selection;
  references: References;
  /** False where the user wants no module that they didn't ask for, and is only warned. */
  keepsMore: boolean;
}

export async function guardRoot(context: Context, before: KernelOutcome, asked: Asked): Promise<RootGuard | undefined> {
  const { system, catalog, warn } = context;
  const { selection, references, keepsMore } = asked;
  if (!hasInit(system) || (runsFromMemory(system) && selection.observations.some(({ doubt }) => !doubt)))
    return undefined;
  const evidence = new MachineEvidence(selection, references, catalog);
  // Unpacking an initramfs takes longer than a whole plan, and the evidence of a whole machine has what it would tell.
  const initramfses = evidence.isComplete
    ? []
    : (await initramfsesOf(system, catalog, warn)).flatMap(({ files }) => files ?? []);
  const chains = rootChains(context, initramfses, evidence.loaded);
  const judge = new LinkJudge(before, evidence);
  const dropsNothing = before.closure.dropped.size === 0;
  if (dropsNothing && chains.some((chain) => chain.every((link) => judge.isClosed(link)))) return undefined;

  const present = driversAmong(catalog, catalog.modules.keys());
  // An initramfs never had more than a part of the modules that its modules.order lists.
  const ever = system.image.format.isInitramfs ? present : driversEver(catalog);
  const judged = chains.map((chain) => judgedLinks(chain, ever, evidence));
  const isSettled = (link: Link): boolean => judge.isClosed(link) || judge.keepsEveryDriver(link, present);
  const holding = judged.filter((chain) => chain.every(isSettled));
  const open = holding.length > 0 ? [] : judged.flat().filter((link) => !isSettled(link));

  const reachesDisk = evidence.isComplete && judge.isClosed({ ways: diskWays() });
  const mends = open.map((link) => ({ link, told: toldNeeds(link, context, present, reachesDisk) }));
  const unknown = whatOf(mends.flatMap(({ link, told }) => (told ? [] : [link])));
  const nothing = `nothing ${selection.observations.some(({ doubt }) => doubt) ? "that can be trusted " : ""}`;
  const gap = `kernel ${catalog.version}: ${nothing}names the drivers for ${unknown}`;
  return {
    needs: (keepsMore ? mends : []).flatMap(({ link, told }) =>
      explained(told ?? link.needs(), { kind: told ? "root" : "root-fallback", from: link.what }, catalog),
    ),
    report: (after) => {
      const extra = after.kept.filter(({ name }) => !before.closure.needed.has(name));
      const size = `${plural(extra.length, "module")}, ${megabytes(extra.reduce((sum, { bytes }) => sum + bytes, 0))}`;
      if (unknown && keepsMore && extra.length > 0)
        warn("root-fallback", `${gap}, so a fall-back of the usual ones stays (${size}); ${REAL_ANSWER}`);
      const broken = brokenChain(holding.length > 0 ? holding : judged, after, ever);
      if (broken) warn("root-unreachable", broken);
      else if (unknown && !keepsMore)
        warn("root-unreachable", `${gap}, and no fall-back stays, so it may not boot; ${REAL_ANSWER}`);
    },
  };
}

/** What closes an open link where the image tells that, so that nothing is guessed. */
function toldNeeds(link: Link, context: Context, present: Drivers, reachesDisk: boolean): Need[] | undefined {
  const parts = link.ways.flat();
  if (!parts.some(({ isHardware }) => isHardware)) return link.needs();
  const members = parts.flatMap((part) => membersOf(part, present));
  // On a PC, a name such as /dev/nvme0n1 tells all but a bridge that the disk may be behind.
  if (parts.every(({ isNamed }) => isNamed) && !isForBoards(context)) return may(...members, "vmd");
  // On a machine that reaches some disk, a name such as /dev/vda leaves only a handful of drivers to choose from.
  return reachesDisk && link.ways.every(([first]) => first?.isNamed) ? may(...members) : undefined;
}

/** Why the plan can't reach the root by any of the chains, if so. */
function brokenChain(chains: readonly Chain[], outcome: KernelOutcome, ever: Drivers): string | undefined {
  const { catalog, closure } = outcome;
  const kept = driversAmong(catalog, closure.needed.keys());
  const [broken = []] = chains
    .map((chain) => chain.filter((link) => !isReached(link, kept)))
    .sort((a, b) => a.length - b.length);
  if (broken.length === 0) return undefined;
  const missing = sortedSet(broken.flatMap((link) => nearestMissing(link, kept, ever)));
  return `kernel ${catalog.version} will have no driver for ${whatOf(broken)}, so it won't boot: ${wayOut(missing, outcome)}`;
}

function whatOf(links: readonly Link[]): string {
  return [...new Set(links.map(({ what }) => what))].join(" and ");
}

function wayOut(missing: readonly string[], { catalog, closure }: KernelOutcome): string {
  const drops = sortedSet(missing.flatMap((name) => closure.dropped.get(name) ?? []));
  if (drops.length > 0)
    return `--drop ${someOf(drops)} takes it away; take that back with --keep ${missing.filter((name) => closure.dropped.has(name)).join(",")}`;
  const gone = missing.filter((name) => !catalog.modules.has(name));
  if (gone.length > 0) return `the image has already lost ${someOf(gone)}; ${restoreAdvice(catalog, gone)}`;
  return `no fall-back stays, as asked; ${REAL_ANSWER}, such as ${someOf(missing)}`;
}

/** Whether a plan closes the links of the way to the root: it keeps their drivers, and for a reason that tells. */
class LinkJudge {
  /** What was asked for, whether or not `--drop` then took it. */
  private readonly asked: Drivers;
  private readonly reasons: Map<string, Reason[]>;

  constructor(
    private readonly outcome: KernelOutcome,
    private readonly evidence: MachineEvidence,
  ) {
    const { needed, vetoed } = outcome.closure;
    const dropped = [...vetoed].flatMap(([name, { reason, by }]) =>
      "drop" in by ? [[name, [reason]] as [string, Reason[]]] : [],
    );
    this.reasons = new Map([...dropped, ...needed]);
    this.asked = driversAmong(outcome.catalog, this.reasons.keys());
  }

  isClosed({ ways }: Pick<Link, "ways">): boolean {
    return ways.some((way) => this.closes(way));
  }

  /**
   * Where every driver that the image has stays anyway, as when all are built in, it doesn't matter which one the
   * machine uses. A device's name picks one driver, but not the bridges and clocks that it may hang on.
   */
  keepsEveryDriver({ ways }: Link, present: Drivers): boolean {
    const isKept = (way: Way): boolean =>
      way.every((part) => membersOf(part, present).every((name) => this.asked.has(name)));
    return ways.every((way) => isKept(way) && !way.every(({ isNamed }) => isNamed));
  }

  /**
   * A driver that is merely there says nothing of the machine: udev's rules keep some, fstab's name for a device
   * keeps one, and a kernel has others built in. So the evidence must vouch for the hardware.
   */
  private closes(way: Way): boolean {
    const parts = way.map((part) => ({ ...part, members: membersOf(part, this.asked) }));
    if (parts.some(({ members }) => members.length === 0)) return false;
    const hardware = parts.filter(({ isHardware }) => isHardware);
    const isVouched = ({ members }: { members: string[] }): boolean => members.some((name) => this.isVouched(name));
    const isInKernel = ({ members }: { members: string[] }): boolean =>
      members.some((name) => isBuiltIn(this.outcome.catalog, name));
    if (!hardware.every((part) => isVouched(part) || isInKernel(part) || part.isNamed)) return false;
    return (
      hardware.length === 0 ||
      this.evidence.isComplete ||
      hardware.some(isVouched) ||
      (hardware.some(({ isNamed }) => isNamed) && hardware.every(isInKernel))
    );
  }

  private isVouched(name: string, visited = new Set<string>()): boolean {
    if (visited.has(name)) return false;
    visited.add(name);
    return (this.reasons.get(name) ?? []).some((reason) =>
      reason.parent === undefined ? this.evidence.vouchesFor(name, reason) : this.isVouched(reason.parent, visited),
    );
  }
}
