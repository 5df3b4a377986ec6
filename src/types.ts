/** What to keep. It adds to the selection that an earlier prune stored in the image. */
export interface SelectionOptions {
  /** Names, aliases, file names, relative paths, globs, or folders ending in `/`. */
  keep?: string[];
  drop?: string[];
  /** Files with the output of lsmod, with /proc/modules, or with a list of names. */
  lsmod?: string[];
  /** Keep what this machine has loaded. */
  live?: boolean;
  /** Files written by `kmodtrim capture`, or lists of modaliases. */
  profile?: string[];
  /** Device trees and overlays: files, or names of those in the image. */
  dtb?: string[];
  preset?: string[];
  /** Remove firmware too. */
  firmware?: "safe" | "strict";
  keepFirmware?: string[];
  dropFirmware?: string[];
  /** False takes nothing from the image's configuration or the run-time rules. */
  infer?: boolean;
  /** Forget the stored selection. */
  reset?: boolean;
  /** One kernel version. The default is every kernel. */
  kernel?: string;
  /** A JSON or TOML file with these same keys. */
  config?: string;
}

export interface PlanOptions extends SelectionOptions {
  /** The root partition of a disk image, when its content doesn't tell. */
  partition?: string;
  /** Write an HTML report to this file. */
  report?: string;
}

export interface PruneOptions extends PlanOptions {
  /** Where a file image goes. It may be the input. A directory is changed in place. */
  output?: string;
  dryRun?: boolean;
  /** Also prune the initramfs images inside the root. */
  initramfs?: boolean;
  /** Cut an ext filesystem down to its content and this margin, such as `64M`; `true` takes the default margin. */
  shrink?: string | boolean;
  /** Take this package out of dpkg's database. */
  unregister?: string;
  /** Unregister even if that breaks a package that depends on it. */
  force?: boolean;
  /** Also install the emlog driver. */
  emlog?: boolean | EmlogOptions;
}

export interface EmlogOptions {
  /** The kernel's headers. */
  kdir?: string;
  /** A ready emlog.ko. */
  ko?: string;
  /** Logs to make at every boot, each `PATH:KIB[:MODE[:UID]]`. */
  log?: string[];
  /** A private key and its certificate, to sign the module with. */
  signKey?: string;
  signCert?: string;
}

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

export interface Plan {
  schema: 1;
  kernels: KernelPlan[];
  /** Present when firmware is pruned. */
  firmware?: FirmwarePlan;
  warnings: string[];
}

export interface PruneResult extends Plan {
  /** Whether the image was changed. A dry run, or a prune queued for the end of dpkg's run, changes no module. */
  outcome: "pruned" | "unchanged" | "dry-run" | "queued";
  /** What it changed besides the modules, or would, a sentence each. */
  changes: string[];
  /** The free space that installing a later kernel will need, where dpkg installed this one. */
  upgradeBytes?: number;
}
