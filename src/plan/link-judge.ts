import { isBuiltIn } from "../modules/catalog.ts";
import { type Drivers, diskWays, membersOf, type Way } from "../modules/root-ways.ts";
import { type Context, may, type Need, type Reason } from "../needs/index.ts";
import { type Machine, named } from "./machines.ts";
import { type Chain, isForBoards, type Link } from "./root/chain.ts";
import { driversAmong } from "./root/drivers.ts";

interface OpenLink {
  link: Link;
  /** What closes it, where no fall-back has to. */
  told?: Need[];
}

/** Whether a plan closes the links of the way to the root: it keeps their drivers, and for a reason that tells. */
export class LinkJudge {
  /** What was asked for, whether or not `--drop` then took it. */
  private readonly asked: Drivers;
  private readonly reasons: Map<string, Reason[]>;

  constructor(
    private readonly context: Context,
    private readonly machine: Machine,
  ) {
    const { needed, vetoed } = machine.closure;
    const dropped = [...vetoed].flatMap(([name, { reason, by }]) =>
      "drop" in by ? [[name, [reason]] as [string, Reason[]]] : [],
    );
    this.reasons = new Map([...dropped, ...needed]);
    this.asked = driversAmong(context.catalog, this.reasons.keys());
  }

  /** The chains that hold, or else all of them, with the links that they leave open. */
  weigh(chains: readonly Chain[], present: Drivers): { chains: readonly Chain[]; open: OpenLink[] } {
    const isSettled = (link: Link): boolean => this.isClosed(link) || this.keepsEveryDriver(link, present);
    const holding = chains.filter((chain) => chain.every(isSettled));
    if (holding.length > 0) return { chains: holding, open: [] };
    const reachesDisk = this.machine.evidence.isComplete && this.isClosed({ ways: diskWays() });
    const open = chains.flat().filter((link) => !isSettled(link));
    return {
      chains,
      open: open.map((link) => ({
        link: named(link, this.machine),
        told: toldNeeds(link, this.context, present, reachesDisk),
      })),
    };
  }

  isClosed({ ways }: Pick<Link, "ways">): boolean {
    return ways.some((way) => this.closes(way));
  }

  /**
   * Where every driver that the image has stays anyway, as when all are built in, it doesn't matter which one the
   * machine uses. A device's name picks one driver, but not the bridges and clocks that it may hang on.
   */
  private keepsEveryDriver({ ways }: Link, present: Drivers): boolean {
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
      members.some((name) => isBuiltIn(this.context.catalog, name));
    if (!hardware.every((part) => isVouched(part) || isInKernel(part) || part.isNamed)) return false;
    return (
      hardware.length === 0 ||
      this.machine.evidence.isComplete ||
      hardware.some(isVouched) ||
      (hardware.some(({ isNamed }) => isNamed) && hardware.every(isInKernel))
    );
  }

  private isVouched(name: string, visited = new Set<string>()): boolean {
    if (visited.has(name)) return false;
    visited.add(name);
    return (this.reasons.get(name) ?? []).some((reason) =>
      reason.parent === undefined
        ? this.machine.evidence.vouchesFor(name, reason)
        : this.isVouched(reason.parent, visited),
    );
  }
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
