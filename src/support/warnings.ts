import { Refusal } from "./errors.ts";
import { sortedSet } from "./text.ts";

/** Users store these with `--accept`, so one is never renamed. docs/messages.md says what each means. */
export const WARNING_CODES = [
  "broken-dependency",
  "cut-image",
  "cves-bad-record",
  "cves-foreign-module",
  "cves-not-cached",
  "cves-stale-data",
  "cves-unmapped",
  "cves-unread",
  "cves-version",
  "drop-overruled",
  "dropped-need",
  "emlog-hidden",
  "emlog-log-place",
  "emlog-missing",
  "emlog-not-cached",
  "emlog-not-started",
  "emlog-unsigned",
  "filter-narrow",
  "firmware-missing",
  "firmware-unknown",
  "foreign-packages",
  "ignored-line",
  "initramfs-lacks-board",
  "initramfs-not-pruned",
  "initramfs-only",
  "kernel-whole",
  "later-software",
  "learn-partial",
  "named-device",
  "no-configuration",
  "no-upgrade-room",
  "not-shrunk",
  "output-format",
  "outside-image",
  "partial-evidence",
  "partly-read",
  "partly-restored",
  "plugged-devices",
  "privileged-container",
  "profile-not-saved",
  "pruned-module",
  "queued",
  "reference-unchanged",
  "root-fallback",
  "root-unreachable",
  "run-time-module",
  "run-time-program",
  "stale-index",
  "stale-signature",
  "stopped-need",
  "stray-overlay",
  "trees-kept",
  "unclear-configuration",
  "uneven-slots",
  "unknown-module",
  "unknown-programs",
  "unmatched-glob",
  "unread-boot-file",
  "unread-partition",
  "unread-symbols",
  "unseen-layout",
  "watch-partial",
  "xattrs-lost",
] as const;

type WarningCode = (typeof WARNING_CODES)[number];

/** A message of several lines is a list. A line break inside a string is outside text, which a terminal gets escaped. */
export type Warn = (code: WarningCode, message: string | readonly string[]) => void;

export interface Warnings {
  warnings: string[];
  /** One for each warning. */
  warningCodes: string[];
  warn: Warn;
}

/** Gathers warnings, each once, and hands them to `also` as they come. */
export function collectWarnings(also?: Warn): Warnings {
  const seen = new Set<string>();
  const warnings: string[] = [];
  const warningCodes: string[] = [];
  const warn: Warn = (code, message) => {
    const text = typeof message === "string" ? message : message.join("\n  ");
    if (seen.has(text)) return;
    seen.add(text);
    warnings.push(text);
    warningCodes.push(code);
    also?.(code, message);
  };
  return { warnings, warningCodes, warn };
}

export interface HeldWarnings extends Warnings {
  /** Lets the warnings through from now on, but for those of these codes. */
  accept(codes: readonly string[]): void;
  /** For `--strict`: refuses if there was a warning, and makes any later one a refusal too. */
  forbid(): void;
}

/** The accepted codes are stored in the image, and opening it may warn already. So warnings wait until those are known. */
export async function withHeldWarnings<T>(also: Warn | undefined, use: (held: HeldWarnings) => Promise<T>): Promise<T> {
  const given = collectWarnings(also);
  const waiting: Parameters<Warn>[] = [];
  let accepted: readonly string[] | undefined;
  let isStrict = false;
  const warn: Warn = (code, message) => {
    if (!accepted) waiting.push([code, message]);
    else if (!accepted.includes(code)) given.warn(code, message);
    if (isStrict) forbid();
  };
  const accept = (codes: readonly string[]): void => {
    accepted = codes;
    for (const warning of waiting.splice(0)) warn(...warning);
  };
  const forbid = (): void => {
    isStrict = true;
    if (given.warnings.length === 0) return;
    throw new Refusal(
      "strict",
      `--strict allows no warning, and there ${given.warnings.length > 1 ? "are" : "is"} ${given.warnings.length}, so nothing was changed`,
      `mend the cause, or where there is no better answer, give --accept ${sortedSet(given.warningCodes).join(",")}`,
    );
  };
  try {
    return await use({ ...given, warn, accept, forbid });
  } finally {
    if (!accepted) accept([]);
  }
}
