import { isBuiltIn } from "../modules/catalog.ts";
import { type Drivers, membersOf, type Way } from "../modules/root-ways.ts";
import type { Reason } from "../needs/index.ts";
import type { KernelOutcome } from "./kernel.ts";
import type { Link } from "./root/chain.ts";
import { driversAmong } from "./root/drivers.ts";
import type { MachineEvidence } from "./root/machine-evidence.ts";

/** Whether a plan closes the links of the way to the root: it keeps their drivers, and for a reason that tells. */
export class LinkJudge {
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
