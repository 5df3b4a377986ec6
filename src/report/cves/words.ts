import {
  type Cve,
  type CveReport,
  type KernelCves,
  SEVERITIES,
  type Severity,
  STATUSES,
  type Status,
} from "../../cves/core/result.ts";
import { countText, plural } from "../../support/text.ts";

export const MOST_HOLDERS = 10;

export const statusText = (status: Status): string => status.replace("-", " ");

export function dataSentence({ data }: CveReport): string {
  const unreadable = data.unreadable.length > 0 ? `, and ${countText(data.unreadable.length)} that can't be read` : "";
  return `The data is of ${data.date}, and has ${plural(data.count, "record")}${unreadable}.`;
}

export const PLANNED = "This is the image as the prune would leave it. Nothing is removed yet.";

export function kernelSentence({ cves, counts, upstream, method }: KernelCves): string {
  const by = method === "symbols" ? "the DWARF line tables" : "the modules' strings";
  const left = countText(counts.present + counts.unknown);
  return `${plural(cves.length, "CVE is", "CVEs are")} open for Linux ${upstream}. By ${by}, ${left} can apply.`;
}

/** For each status, how many there are of each severity, and in all. */
export function countRows({ cves, counts }: KernelCves): { status: Status; numbers: string[] }[] {
  const count = (status: Status, severity: Severity): number =>
    cves.filter((cve) => cve.status === status && cve.severity === severity).length;
  return STATUSES.map((status) => ({
    status,
    numbers: [...SEVERITIES.map((severity) => count(status, severity)), counts[status]].map(countText),
  }));
}

/** What else would clear CVEs, or settle those that are unknown. */
export function adviceOf({ cves, counts, method, clearedByInitramfs }: KernelCves): string[] {
  const blocked = cves.filter((cve) => cve.blocked).length;
  const needsSource = cves.some(({ evidence }) => evidence.includes("only --source"));
  return [
    clearedByInitramfs.length > 0 &&
      `A prune with --initramfs would clear up to ${countText(clearedByInitramfs.length)} more.`,
    blocked > 0 && `${countText(blocked)} of those present are only in blocked modules, which root can still load.`,
    counts.unknown > 0 &&
      method === "strings" &&
      "The kernel's debug package, as --symbols, settles many of the unknown.",
    needsSource && "The kernel's source, as --source, shows which of the unknown were never built.",
  ].filter((line) => typeof line === "string");
}

/** The worst first, and among equals the newest. */
export const byScore = (cves: readonly Cve[]): Cve[] =>
  cves.toReversed().sort((a, b) => (b.score ?? -1) - (a.score ?? -1));
