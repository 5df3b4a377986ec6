/** One is never renamed. docs/messages.md says what each means. */
type WarningCode =
  | "broken-dependency"
  | "cut-image"
  | "drop-overruled"
  | "dropped-need"
  | "emlog-hidden"
  | "emlog-log-place"
  | "emlog-missing"
  | "emlog-not-cached"
  | "emlog-not-started"
  | "emlog-unsigned"
  | "firmware-missing"
  | "firmware-unknown"
  | "foreign-packages"
  | "ignored-line"
  | "initramfs-not-pruned"
  | "initramfs-only"
  | "kernel-whole"
  | "no-upgrade-room"
  | "not-shrunk"
  | "output-format"
  | "outside-image"
  | "partial-evidence"
  | "plugged-devices"
  | "profile-not-saved"
  | "pruned-module"
  | "queued"
  | "reference-unchanged"
  | "root-fallback"
  | "root-unreachable"
  | "run-time-module"
  | "stale-index"
  | "stale-signature"
  | "stray-overlay"
  | "unclear-configuration"
  | "unknown-module"
  | "unmatched-glob"
  | "unread-partition"
  | "unread-symbols";

export type Warn = (code: WarningCode, message: string) => void;

/** Gathers warnings, each once, and hands them to `also` as they come. */
export function collectWarnings(also?: Warn): { warnings: string[]; warn: Warn } {
  const seen = new Set<string>();
  const warnings: string[] = [];
  const warn: Warn = (code, message) => {
    if (seen.has(message)) return;
    seen.add(message);
    warnings.push(message);
    also?.(code, message);
  };
  return { warnings, warn };
}
