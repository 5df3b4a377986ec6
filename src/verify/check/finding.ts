import type { UnknownProgram } from "../../support/results.ts";

type FindingKind =
  | "index"
  | "unreadable"
  | "dependency"
  | "need"
  | "root"
  | "machine"
  | "vermagic"
  | "symbol"
  | "modversion"
  | "firmware"
  | "dpkg";

export interface Finding {
  kind: FindingKind;
  /** An error fails the check; a warning doesn't. */
  severity: "error" | "warning";
  /** The kernel's version. Absent for what concerns the whole image. */
  kernel?: string;
  /** The module, file or package that it is about. */
  subject: string;
  /** What is wrong, and what will fail. */
  message: string;
  /** How to mend it. */
  fix: string;
}

/** A check that the image lacks the data for. */
interface Omission {
  kind: FindingKind;
  kernel?: string;
  /** What was not checked, and why. */
  message: string;
}

export interface CheckResult {
  schema: 1;
  /** Whether no finding is an error. */
  ok: boolean;
  kernels: { version: string; modules: number }[];
  findings: Finding[];
  notChecked: Omission[];
  unknownPrograms: UnknownProgram[];
  warnings: string[];
}

/** What each check yields. */
export type Verdict = Finding | Omission;

export function isFinding(verdict: Verdict): verdict is Finding {
  return "severity" in verdict;
}

export function failure(kind: FindingKind, subject: string, message: string, fix: string): Finding {
  return { kind, severity: "error", subject, message, fix };
}
