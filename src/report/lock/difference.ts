import { printable } from "../../support/text.ts";
import type { Change, Difference } from "./compare.ts";

export const isSame = ({ added, removed }: Difference): boolean => added.length + removed.length === 0;

const subjectOf = ({ kind, name, kernels }: Change): string =>
  `${kind} ${name}${kernels ? ` (in ${kernels.join(", ")})` : ""}`;

export function differenceLines({ added, removed }: Difference): string[] {
  const line = (sign: string, change: Change): string =>
    `${sign} ${subjectOf(change)}${change.reason && `  # ${change.reason}`}`;
  return [...added.map((change) => line("+", change)), ...removed.map((change) => line("-", change))];
}

export function differenceCount({ added, removed }: Difference): string {
  return `${added.length} added and ${removed.length} removed`;
}

/** Lists, for a pull request. */
export function differenceMarkdown(difference: Difference): string[] {
  const section = (title: string, changes: readonly Change[]): string[] =>
    changes.length === 0 ? [] : ["", `**${title}**`, "", ...changes.map(item)];
  const item = ({ kind, name, kernels, reason }: Change): string =>
    `- ${kind} ${code(name)}${kernels ? ` in ${kernels.map(code).join(", ")}` : ""}${reason && `: ${code(reason)}`}`;
  const sections = [...section("Added", difference.added), ...section("Removed", difference.removed)];
  return [`kmodtrim: ${sections.length === 0 ? "no changes" : differenceCount(difference)}.`, ...sections];
}

/** Only in a code span is text safe from becoming a link or a mention. Its fence is longer than any run inside. */
function code(text: string): string {
  const longest = (text.match(/`+/g) ?? []).reduce((most, run) => Math.max(most, run.length), 0);
  const [fence, space] = ["`".repeat(longest + 1), longest > 0 ? " " : ""];
  return `${fence}${space}${printable(text)}${space}${fence}`;
}
