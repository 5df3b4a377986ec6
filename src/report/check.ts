import { remembered } from "../support/remembered.ts";
import { plural } from "../support/text.ts";
import type { CheckResult, Finding } from "../verify/check/finding.ts";

/** How many findings of one kind are printed. */
const MOST = 40;
/** A stock kernel has hundreds of drivers whose firmware is not installed. */
const MOST_FIRMWARE = 5;

export function checkLines({ kernels, findings, notChecked }: CheckResult): string[] {
  const where = (kernel?: string): string => (kernel !== undefined && kernels.length > 1 ? `${kernel}: ` : "");
  const groups = new Map<string, Finding[]>();
  for (const finding of findings)
    remembered(groups, `${finding.severity}: ${where(finding.kernel)}${finding.kind}`, () => []).push(finding);

  const lines: string[] = [];
  for (const [label, group] of groups) {
    const shown = group.slice(0, group[0]?.kind === "firmware" ? MOST_FIRMWARE : MOST);
    shown.forEach(({ message, fix }, index) => {
      lines.push(`${label}: ${message}`);
      if (fix !== shown[index + 1]?.fix) lines.push(`  fix: ${fix}`);
    });
    if (group.length > shown.length) lines.push(`${label}: ${group.length - shown.length} more, which --json lists`);
  }
  const errors = findings.filter(({ severity }) => severity === "error").length;
  const checked = kernels.map(({ version, modules }) => `${version} (${plural(modules, "module")})`).join(", ");
  return [
    ...lines,
    ...notChecked.map(({ kernel, message }) => `not checked: ${where(kernel)}${message}`),
    `${errors > 0 ? "Failed" : "Passed"}: ${plural(errors, "error")}, ${plural(findings.length - errors, "warning")} in ${checked}`,
  ];
}
