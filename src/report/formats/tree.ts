import type { KernelResult, PlanResult } from "../../plan/result.ts";
import { remembered } from "../../support/remembered.ts";
import { byText } from "../../support/text.ts";
import { describeReason, reasonsByName } from "../reasons.ts";
import { sizeLines, storedLines } from "../summary.ts";
import { linesText } from "../terminal.ts";

/** Each piece of evidence, with the modules that it keeps below it. A module shows once, on its shortest chain. */
export function render(result: PlanResult): string {
  return linesText([...result.kernels.flatMap(treeOf), ...sizeLines(result), ...storedLines(result)]);
}

function treeOf(kernel: KernelResult): string[] {
  const builtIn = new Set(kernel.builtIn.map(({ name }) => name));
  const children = new Map<string | undefined, { name: string; text: string }[]>();
  for (const [name, [reason]] of reasonsByName(kernel)) {
    if (!reason) continue;
    const text = `${name}${builtIn.has(name) ? " [built in]" : ""}  (${describeReason(reason)})`;
    remembered(children, reason.parent, () => []).push({ name, text });
  }
  const below = (parent: string | undefined, indent: string): string[] =>
    (children.get(parent) ?? [])
      .sort((a, b) => byText(a.name, b.name))
      .flatMap(({ name, text }) => [indent + text, ...below(name, `${indent}  `)]);
  return [`${kernel.version} keeps:`, ...below(undefined, "  ")];
}
