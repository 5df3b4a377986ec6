import { type CveReport, isCleared, type KernelCves, SEVERITIES } from "../../cves/core/result.ts";
import { countText } from "../../support/text.ts";
import { Layout, type Span, type View } from "../terminal.ts";
import {
  adviceOf,
  byScore,
  countRows,
  dataSentence,
  kernelSentence,
  MOST_HOLDERS,
  PLANNED,
  statusText,
} from "./words.ts";

export function cveScreen(report: CveReport, view: View): string {
  const layout = new Layout(view);
  layout.paragraph([dataSentence(report)]);
  if (report.planned) layout.paragraph([[PLANNED, "warning"]]);
  for (const kernel of report.kernels) {
    layout.heading(`Kernel ${kernel.version}`);
    layout.paragraph([kernelSentence(kernel)]);
    layout.lines.push("");
    const titles = ["", ...SEVERITIES, "all"].map((title): Span => [title, "faint"]);
    const rows = countRows(kernel).map(({ status, numbers }): Span[] => [
      isCleared({ status }) ? [statusText(status), "good"] : statusText(status),
      ...numbers,
    ]);
    layout.table([titles, ...rows], 1);
    showHolders(layout, kernel, view);
    if (view.isVerbose) showEach(layout, kernel);
    const advice = adviceOf(kernel);
    if (advice.length > 0) layout.lines.push("");
    for (const line of advice) layout.paragraph([line]);
  }
  return layout.lines.map((line) => `${line}\n`).join("");
}

function showHolders(layout: Layout, { holders }: KernelCves, { isVerbose }: View): void {
  const shown = isVerbose ? holders : holders.slice(0, MOST_HOLDERS);
  if (shown.length === 0) return;
  layout.heading("What holds the most, and why it stays");
  const width = countText(shown[0]?.cves ?? 0).length;
  for (const { name, cves, blocked, why } of shown) {
    const count = countText(cves);
    const mark: Span[] = blocked ? [["(blocked)", "warning"]] : [];
    layout.paragraph([count, [`${name}:`, "name"], ...mark, why], 2 + width - count.length, 5 + width);
  }
}

function showEach(layout: Layout, { cves }: KernelCves): void {
  const left = byScore(cves.filter((cve) => !isCleared(cve)));
  if (left.length > 0) layout.heading("The CVEs that can apply");
  for (const { id, status, score, blocked, evidence } of left)
    layout.paragraph(
      [[id, "name"], `${status}${blocked ? " but blocked" : ""}, ${score ?? "unscored"}:`, evidence],
      2,
      4,
    );
}
