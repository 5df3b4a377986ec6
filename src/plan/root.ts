import type { Drivers } from "../modules/root-ways.ts";
import { type Context, type ExplainedNeed, explained } from "../needs/index.ts";
import type { Selection } from "../selection/stored.ts";
import { megabytes, plural, someOf, sortedSet } from "../support/text.ts";
import { hasInit, runsFromMemory } from "../system/init.ts";
import { initramfsesOf } from "../system/initramfs-files.ts";
import { restoreAdvice } from "./absence.ts";
import type { KernelOutcome } from "./kernel.ts";
import { LinkJudge } from "./link-judge.ts";
import { LostModules } from "./lost.ts";
import { type Asked, type Machine, machinesOf, ownLinks } from "./machines.ts";
import { type Chain, type Link, rootChains } from "./root/chain.ts";
import { driversAmong, driversEver, isReached, judgedLinks, lacksFallback, nearestMissing } from "./root/drivers.ts";

/** What one kernel's plan lacks on one machine's way to the root. */
export interface RootGuard {
  /** What to keep besides. */
  needs: ExplainedNeed[];
  /** Says what that came to, given the plan with those needs. */
  report(outcome: KernelOutcome): void;
}

const REAL_ANSWER = "give --lsmod, --profile or --dtb of the device, or name its drivers with --keep";
const FLEETS_ANSWER =
  "give that file again as taken on a machine that runs from its own root, or name its drivers with --keep";

/** `keepsMore` is false where the user wants no module that they didn't ask for, and is only warned. */
export async function guardRoots(
  context: Context,
  before: KernelOutcome,
  asked: Asked,
  keepsMore: boolean,
): Promise<RootGuard[]> {
  const { system, catalog } = context;
  const { observations } = asked.selection;
  if (!hasInit(system) || (runsFromMemory(system) && observations.some(({ doubt }) => !doubt))) return [];
  const guards = machinesOf(catalog, asked).map((machine) =>
    guardRoot(context, before, machine, asked.selection, keepsMore),
  );
  return (await Promise.all(guards)).filter((guard) => guard !== undefined);
}

async function guardRoot(
  context: Context,
  before: KernelOutcome,
  machine: Machine,
  selection: Selection,
  keepsMore: boolean,
): Promise<RootGuard | undefined> {
  const { system, catalog, warn } = context;
  const { evidence, observation } = machine;
  // Unpacking an initramfs takes longer than a whole plan, and the evidence of a whole machine has what it would tell.
  const initramfses = evidence.isComplete
    ? []
    : (await initramfsesOf(system, catalog, warn)).flatMap(({ files }) => files ?? []);
  const all = rootChains(context, initramfses, evidence.loaded);
  const judge = new LinkJudge(context, machine);
  const dropsNothing = before.closure.dropped.size === 0;
  if (dropsNothing && all.some((chain) => chain.every((link) => judge.isClosed(link)))) return undefined;

  const present = driversAmong(catalog, catalog.modules.keys());
  // An initramfs never had more than a part of the modules that its modules.order lists.
  const ever = system.image.format.isInitramfs ? present : driversEver(catalog);
  const { chains, open } = judge.weigh(
    all.map((chain) => judgedLinks(chain, ever, evidence)),
    present,
  );
  const guessed = open.flatMap(({ link, told }) => (told ? [] : [link]));
  // Giving its file again is the way out of a fall-back.
  if (guessed.length > 0 && observation?.isOutdated) return undefined;
  const unknown = whatOf(guessed);
  const hasDoubts = !observation && selection.observations.some(({ doubt }) => doubt);
  const lost = new LostModules(catalog, selection);
  const gap = `kernel ${catalog.version}: nothing ${hasDoubts ? "that can be trusted " : ""}names the drivers for ${unknown}`;
  const answer = observation ? FLEETS_ANSWER : REAL_ANSWER;
  return {
    needs: (keepsMore ? open : [])
      .flatMap(({ link, told }) =>
        explained(told ?? link.needs(), { kind: told ? "root" : "root-fallback", from: link.what }, catalog),
      )
      .map((need) => ({ ...need, observation })),
    report: (after) => {
      const extra = after.kept.filter(({ name }) => !before.closure.needed.has(name));
      const size = `${plural(extra.length, "module")}, ${megabytes(extra.reduce((sum, { bytes }) => sum + bytes, 0))}`;
      const isTooLate = observation && guessed.some((link) => lacksFallback(link, present, ever, lost));
      if (unknown && keepsMore && extra.length > 0 && !isTooLate)
        warn("root-fallback", `${gap}, so a fall-back of the usual ones stays (${size}); ${answer}`);
      const broken = brokenChain(
        chains.map((chain) => ownLinks(chain, machine, ever)),
        after,
        ever,
      );
      if (broken) warn("root-unreachable", broken);
      else if (unknown && !keepsMore)
        warn("root-unreachable", `${gap}, and no fall-back stays, so it may not boot; ${answer}`);
      else if (isTooLate)
        warn("root-unreachable", `${gap}, and the image has already lost the fall-back, so it may not boot; ${answer}`);
    },
  };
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
