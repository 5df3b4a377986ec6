import type { Reason } from "../needs/index.ts";
import type { KernelResult, PlannedFile } from "../plan/result.ts";
import { remembered } from "../support/remembered.ts";
import { describeReason, describeTwin } from "./reasons.ts";

export interface Member extends PlannedFile {
  why: string;
  /** The same without the alias that was asked for, so that modules with one cause have one text. */
  cause: string;
  /** The module that modprobe loads this one for, where that is why it stays. */
  neededBy?: string;
}

/** The kept modules that one piece of evidence accounts for. A module is in one group only. */
export interface EvidenceGroup {
  title: string;
  /** Whether kmodtrim added them to what the user and the packages asked for. */
  isAdded: boolean;
  members: Member[];
}

/** By the kind of reason. A module that several ask for counts for the first. */
const ASKED: Record<string, (from: string) => string> = {
  lsmod: (from) => `in the lsmod (${from})`,
  profile: (from) => `in the profile (${from})`,
  dtb: (from) => `for the device tree (${from})`,
  static: () => "listed in modules.active",
  reference: () => "listed in modules.active",
  claim: (from) => `claimed by the package ${from}`,
  keep: () => "named with --keep",
  preset: (from) => `in --preset ${from}`,
  restore: () => "brought back by kmodtrim restore",
};

const BY_MODPROBE = ["dependency", "softdep", "weakdep", "install"];

/** Every other kind of reason is a file of the image, and goes in the first. */
const ADDED: [title: string, kinds: string[]][] = [
  ["for the image's configuration", []],
  ["for programs that the image starts", ["program"]],
  ["to reach the root filesystem", ["root", "root-fallback"]],
  ["built into an earlier kernel", ["formerly-built-in"]],
  ["asked for by drivers at run time", ["rule", "device"]],
  ["needed by other kept modules", BY_MODPROBE],
  ["linked to, external or hidden by a twin", ["link", "external", "twin"]],
];

export function evidenceGroups({ keep }: KernelResult): EvidenceGroup[] {
  const askedKinds = Object.keys(ASKED);
  const rank = ({ kind }: Reason): number => askedKinds.indexOf(kind);
  const groups = new Map<string, EvidenceGroup & { rank: number }>();
  for (const file of keep) {
    const reasons = file.hiddenBy ? [] : file.reasons;
    const [asked] = reasons.filter((each) => rank(each) >= 0).sort((a, b) => rank(a) - rank(b));
    const reason = asked ?? reasons[0];
    const place = Math.max(
      0,
      ADDED.findIndex(([, kinds]) => kinds.includes(reason?.kind ?? "twin")),
    );
    const title = (asked ? ASKED[asked.kind]?.(asked.from) : ADDED[place]?.[0]) as string;
    const why = reason ? describeReason(reason) : describeTwin(file);
    const cause = reason && !asked ? describeReason({ ...reason, request: undefined }) : why;
    remembered(groups, title, () => ({
      title,
      isAdded: !asked,
      rank: asked ? rank(asked) : askedKinds.length + place,
      members: [],
    })).members.push({
      ...file,
      why,
      cause,
      neededBy: reason && BY_MODPROBE.includes(reason.kind) ? reason.parent : undefined,
    });
  }
  return [...groups.values()].sort((a, b) => a.rank - b.rank);
}
