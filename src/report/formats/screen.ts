import type { PlanResult } from "../../plan/result.ts";
import { remembered } from "../../support/remembered.ts";
import type { LostFeature } from "../../support/results.ts";
import { byText, plural, sortedSet } from "../../support/text.ts";
import { type EvidenceGroup, evidenceGroups, type Member } from "../evidence-groups.ts";
import { boardLines, percentText, sizeText, splitsOf, storedLines, totalBytes, totalLines } from "../summary.ts";
import { Layout, type Span, type View } from "../terminal.ts";

/** More dependencies than this run on in one paragraph, or they would fill the screen by themselves. */
const MOST_DEPENDENCY_LINES = 6;

/** What `plan` shows a person: the gain, what stays and why, and what will no longer work. */
export function render(result: PlanResult, view: View): string {
  const { isVerbose } = view;
  const layout = new Layout(view);
  showTotals(layout, result);
  for (const kernel of result.kernels) {
    const where = result.kernels.length > 1 ? ` in ${kernel.version}` : "";
    showGroups(layout, evidenceGroups(kernel), where, isVerbose);
    showLost(layout, kernel.lost, where, kernel.infers);
  }
  layout.lines.push("");
  const more = isVerbose ? "" : " Add --verbose to see every module that stays.";
  layout.paragraph([[`The image was not changed.${more}`, "faint"]]);
  return `${layout.lines.join("\n")}\n`;
}

function showTotals(layout: Layout, plan: PlanResult): void {
  for (const line of totalLines(plan)) layout.paragraph([[line, "bold"]], 0, 2);
  const [freed, kept] = (["remove", "keep"] as const).map((side) =>
    totalBytes(splitsOf(plan).flatMap((split) => split[side])),
  ) as [number, number];
  const gain = `A prune would free ${sizeText(freed)} (${percentText(freed, freed + kept)}).`;
  const { warnings, warningCodes } = plan;
  const verdict: Span =
    warnings.length > 0
      ? [
          `Read the ${warnings.length > 1 ? plural(warnings.length, "warning") : "warning"} first: ${sortedSet(warningCodes).join(", ")}.`,
          "warning",
        ]
      : "There are no warnings.";
  layout.paragraph([freed > 0 ? [gain, "good"] : "A prune would remove nothing.", verdict]);
  for (const line of [...boardLines(plan), ...storedLines(plan)]) layout.paragraph([line]);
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
