export interface PrintedReason {
  /** Such as `lsmod`, `keep`, `fstab` or `dependency`. */
  kind: string;
  /** The file and line, or the module, that it comes from. */
  from: string;
}

interface RemovedModule {
  name: string;
  /** Relative to the kernel's module folder. */
  path: string;
  bytes: number;
}

interface KeptModule extends RemovedModule {
  /** The first is on a shortest chain from the evidence. */
  reasons: PrintedReason[];
}

export interface KernelPlan {
  version: string;
  keep: KeptModule[];
  remove: RemovedModule[];
}

/** Paths are relative to the firmware folder. */
export interface FirmwarePlan {
  /** `drop-only` is `dropFirmware` without `firmware`: only what that names goes. */
  mode: "safe" | "strict" | "drop-only";
  keep: { path: string; bytes: number; reasons: PrintedReason[] }[];
  remove: { path: string; bytes: number }[];
}

/** A program that the image starts, and that is in no table. */
export interface UnknownProgram {
  path: string;
  /** The file and line that start it. */
  from: string;
}

export interface Plan {
  schema: 1;
  kernels: KernelPlan[];
  /** Present when firmware is pruned. */
  firmware?: FirmwarePlan;
  unknownPrograms: UnknownProgram[];
  /** Present when flags that an earlier prune stored keep more than this run asked for, such as `--keep vfat`. */
  stored?: string[];
  warnings: string[];
  /** The code of each warning, in the same order. */
  warningCodes: string[];
}

export interface PruneResult extends Plan {
  /** Whether the image was changed. A dry run, or a prune queued for the end of dpkg's run, changes no module. */
  outcome: "pruned" | "unchanged" | "dry-run" | "queued";
  /** What it changed besides the modules, or would, a sentence each. */
  changes: string[];
  /** The free space that installing a later kernel will need, where dpkg installed this one. */
  upgradeBytes?: number;
  /** The initramfs images that still hold modules which went from the root, each with its size. */
  unprunedInitramfs?: { path: string; bytes: number }[];
}
