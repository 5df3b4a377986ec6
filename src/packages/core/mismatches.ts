import { plural, someOf } from "../../support/text.ts";
import type { Mismatch } from "./database.ts";

/** Words for the files of one package that are `missing`, and for its modules that were `changed`. */
export function* mismatches(
  { manager, verifier }: { manager: string; verifier?: string },
  subject: string,
  missing: readonly string[],
  changed: readonly string[],
): Iterable<Mismatch> {
  const so = (outcome: string): string => (verifier ? `, so ${verifier} will ${outcome}` : "");
  if (missing.length > 0) {
    const flag = missing.some((path) => path.includes("/lib/firmware/")) ? " --firmware" : "";
    yield {
      severity: "error",
      subject,
      message: `${manager} lists ${plural(missing.length, "missing file")} for ${subject} (${someOf(missing, 3)})${so("fail")}`,
      fix: `reinstall ${subject}, or run kmodtrim prune${flag}, which takes missing files off the lists`,
    };
  }
  if (changed.length === 0) return;
  yield {
    severity: "warning",
    subject,
    message: `${plural(changed.length, "module")} of ${subject} changed since ${manager} installed it (${someOf(changed, 3)})${so("complain")}`,
    fix: `reinstall ${subject}, unless they were signed or stripped on purpose`,
  };
}
