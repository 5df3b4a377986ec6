import type { Reason } from "../../needs/index.ts";
import type { KernelResult, PlannedFile, PlanResult } from "../../plan/result.ts";
import { remembered } from "../../support/remembered.ts";
import type { LostFeature, MachinePlan } from "../../support/results.ts";
import { byText, plural, someOf, sortedSet } from "../../support/text.ts";
import { describeReason, describeTwin } from "../reasons.ts";
import {
  boardLines,
  hardLinkedBytes,
  hardLinkLines,
  modeLines,
  percentText,
  sizeText,
  splitsOf,
  storedLines,
  totalBytes,
  totalLines,
} from "../summary.ts";
import { Layout, type Span, type View } from "../terminal.ts";

interface Member extends PlannedFile {
  why: string;
  /** The same without the alias that was asked for, so that modules with one cause have one text. */
  cause: string;
  /** The module that modprobe loads this one for, where that is why it stays. */
  neededBy?: string;
}

/** The kept modules that one piece of evidence accounts for. A module is in one group only. */
interface EvidenceGroup {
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
  learn: () => "loaded in the learning boot",
  restore: () => "brought back by kmodtrim restore",
};

const BY_MODPROBE = ["dependency", "softdep", "weakdep", "install"];

/** Every other kind of reason is a file of the image, and goes in the first. */
const ADDED: [title: string, kinds: string[]][] = [
  ["for the image's configuration", []],
  ["for programs that the image starts", ["program"]],
  ["to reach the root filesystem", ["root", "root-fallback"]],
  ["built into an earlier kernel", ["formerly-built-in"]],
  ["asked for by drivers at run time", ["rule", "request", "device"]],
  ["needed by other kept modules", BY_MODPROBE],
  ["linked to, external or hidden by a twin", ["link", "external", "twin"]],
];

function evidenceGroups({ keep }: KernelResult): EvidenceGroup[] {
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

/** More dependencies than this run on in one paragraph, or they would fill the screen by themselves. */
const MOST_DEPENDENCY_LINES = 6;
/** Of one machine's own modules. */
const MOST_NAMED = 12;

/** What `plan` shows a person: the gain, what stays and why, and what will no longer work. */
export function render(result: PlanResult, view: View): string {
  const { isVerbose } = view;
  const layout = new Layout(view);
  showTotals(layout, result);
  for (const kernel of result.kernels) {
    const where = result.kernels.length > 1 ? ` in ${kernel.version}` : "";
    showGroups(layout, evidenceGroups(kernel), where, isVerbose);
    showMachines(layout, kernel.machines, where, isVerbose);
    showLost(layout, kernel.lost, where, kernel.infers);
  }
  layout.lines.push("");
  const more = isVerbose ? "" : " Add --verbose to see every module that stays.";
  layout.paragraph([[`The image was not changed.${more}`, "faint"]]);
  return `${layout.lines.join("\n")}\n`;
}

function showTotals(layout: Layout, plan: PlanResult): void {
  for (const line of totalLines(plan)) layout.paragraph([[line, "bold"]], 0, 2);
  const [removed, kept] = (["remove", "keep"] as const).map((side) =>
    totalBytes(splitsOf(plan).flatMap((split) => split[side])),
  ) as [number, number];
  const freed = removed - hardLinkedBytes(plan);
  const gain = `A prune would free ${sizeText(freed)} (${percentText(freed, removed + kept)}).`;
  const { warnings, warningCodes } = plan;
  const verdict: Span =
    warnings.length > 0
      ? [
          `Read the ${warnings.length > 1 ? plural(warnings.length, "warning") : "warning"} first: ${sortedSet(warningCodes).join(", ")}.`,
          "warning",
        ]
      : "There are no warnings.";
  const outlook: Span[] = plan.mode ? [] : [removed > 0 ? [gain, "good"] : "A prune would remove nothing."];
  layout.paragraph([...outlook, verdict]);
  for (const line of [...hardLinkLines(plan), ...modeLines(plan), ...boardLines(plan), ...storedLines(plan)])
    layout.paragraph([line]);
}

function showGroups(layout: Layout, groups: readonly EvidenceGroup[], where: string, isVerbose: boolean): void {
  const rows = groups.map(({ title, members }) => [
    title,
    plural(members.length, "module"),
    sizeText(totalBytes(members)),
  ]);
  const heading = (index: number): void => {
    const group = groups[index];
    if (group && group.isAdded !== groups[index - 1]?.isAdded)
      layout.heading(group.isAdded ? `What kmodtrim added${where}, and why` : `What you asked for${where}`);
  };
  heading(0);
  layout.table(rows, 1, (index) => {
    const { members, isAdded } = groups[index] as EvidenceGroup;
    const sorted = members.toSorted((a, b) => byText(a.name, b.name));
    if (isVerbose)
      for (const { name, bytes, why } of sorted) layout.paragraph([[name, "name"], `(${sizeText(bytes)})`, why], 4, 6);
    else if (isAdded) showByCause(layout, sorted);
    heading(index + 1);
  });
}

function showByCause(layout: Layout, members: readonly Member[]): void {
  const entriesBy = (textOf: (member: Member) => string, separator = ""): Span[][] => {
    const names = new Map<string, string[]>();
    for (const member of members) remembered(names, textOf(member), () => []).push(member.name);
    return Array.from(names, ([text, own], index) => [
      [own.join(", "), "name"],
      `(${text})${index < names.size - 1 ? separator : ""}`,
    ]);
  };
  const entries = entriesBy(({ cause }) => cause);
  if (entries.length > MOST_DEPENDENCY_LINES && members.every(({ neededBy }) => neededBy))
    layout.paragraph(entriesBy(({ neededBy }) => `for ${neededBy}`, ";").flat(), 4);
  else for (const entry of entries) layout.paragraph(entry, 4, 6);
}

function showMachines(layout: Layout, machines: MachinePlan[] | undefined, where: string, isVerbose: boolean): void {
  if (!machines) return;
  layout.heading(`What each machine alone adds${where}`);
  const rows = machines.map(({ name, adds, bytes }) => [name, plural(adds.length, "module"), sizeText(bytes)]);
  layout.table(rows, 1, (index) => {
    const { adds } = machines[index] as MachinePlan;
    if (adds.length > 0) layout.paragraph([[someOf(adds, isVerbose ? adds.length : MOST_NAMED), "name"]], 4);
  });
}

function showLost(layout: Layout, lost: readonly LostFeature[], where: string, infers: boolean): void {
  if (lost.length === 0) return;
  layout.heading(`What will no longer work${where}, the flag that keeps it, and its cost`);
  layout.table(
    lost.map(({ what, keep, bytes }) => [[what, "warning"], keep, sizeText(bytes)]),
    2,
    (index) => {
      const without = lost[index]?.without;
      if (without) layout.paragraph([`in place of ${without}`], 4);
    },
  );
  if (!infers) layout.paragraph(["With --no-infer, these flags leave out what drivers ask for at run time."], 2);
}
