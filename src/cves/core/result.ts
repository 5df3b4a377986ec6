/** From the worst down. Most of the kernel's records have no score. */
export const SEVERITIES = ["critical", "high", "medium", "low", "unscored"] as const;
export type Severity = (typeof SEVERITIES)[number];

export const STATUSES = ["present", "unknown", "removed", "not-built"] as const;
export type Status = (typeof STATUSES)[number];

export const isCleared = ({ status }: { status: Status }): boolean => status === "removed" || status === "not-built";

/** What `modules` calls the kernel itself. */
export const VMLINUX = "vmlinux";

/** How the source files were tied to modules: by DWARF line tables, or by the modules' own strings. */
export type Method = "symbols" | "strings";

export interface Verdict {
  status: Status;
  /** Those that the image has of the modules with the files, or for a removed CVE those that it no longer has. */
  modules: string[];
  /** Why, as one sentence. */
  evidence: string;
}

export interface Cve extends Verdict {
  id: string;
  title: string;
  score: number | null;
  severity: Severity;
  files: string[];
  /** Whether it is present only in modules that modprobe refuses. */
  blocked: boolean;
}

/** A module that stays, with the open CVEs that are in it. */
export interface Holder {
  name: string;
  cves: number;
  blocked: boolean;
  why: string;
}

export interface KernelCves {
  /** As `uname -r` prints it. */
  version: string;
  /** The release of kernel.org that it is judged as. */
  upstream: string;
  method: Method;
  counts: Record<Status, number>;
  /** Those that are open by version. */
  cves: Cve[];
  /** The one with the most comes first. */
  holders: Holder[];
  /** The open CVEs that pruning the initramfs images too would clear, unless their own scripts keep more. */
  clearedByInitramfs: string[];
}

export interface DataSummary {
  /** As YYYY-MM-DD. */
  date: string;
  count: number;
  unreadable: { file: string; cause: string }[];
}

/** What `cves --json` prints. */
export interface CveReport {
  schema: 1;
  image: string;
  data: DataSummary;
  /** Whether this is the image as a prune would leave it, and not as it is. */
  planned: boolean;
  kernels: KernelCves[];
  warnings: string[];
  warningCodes: string[];
}

/** What a VEX file says of one kernel: all of its CVEs that are open or cleared, and its names as scanners have them. */
export interface KernelStatements {
  purls: string[];
  cves: Cve[];
}
