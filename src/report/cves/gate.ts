import { type CveReport, isCleared, SEVERITIES, type Severity } from "../../cves/core/result.ts";
import { plural, someOf } from "../../support/text.ts";
import { byScore } from "./words.ts";

/** For each kernel that fails `--fail-on`, a line that says why. An unknown CVE fails it as a present one does. */
export function gateFailures({ kernels }: CveReport, least: Severity): string[] {
  return kernels.flatMap(({ version, cves }) => {
    const isGrave = (severity: Severity): boolean => SEVERITIES.indexOf(severity) <= SEVERITIES.indexOf(least);
    const failing = byScore(cves.filter((cve) => !isCleared(cve) && isGrave(cve.severity))).map(({ id }) => id);
    if (failing.length === 0) return [];
    return `${plural(failing.length, "CVE")} can apply to ${version}: ${someOf(failing, 4)}`;
  });
}
