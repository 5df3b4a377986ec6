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

/** Something that works with the image as it is, and won't after the prune. */
export interface LostFeature {
  /** In a person's words, such as `Wi-Fi`. */
  what: string;
  /** The flag that keeps it, such as `--preset wifi`. */
  keep: string;
  /** The size of the modules that the flag adds to this plan. */
  bytes: number;
  /** Present when a `--drop` must be left out as well. */
  without?: string;
}

/** One machine of a fleet. */
export interface MachinePlan {
  /** Its file, as reasons name it. */
  name: string;
  /** `lsmod`, `profile` or `dtb`. */
  kind: string;
  /** The modules that stay for this machine alone, and their size. */
  adds: string[];
  bytes: number;
}

export interface KernelPlan {
  version: string;
  keep: KeptModule[];
  /** Where the plan has a `mode`, these keep their files, and are blocked or logged. */
  remove: RemovedModule[];
  /** Present when some of what was asked for is built into the kernel. */
  builtIn?: { name: string; reasons: PrintedReason[] }[];
  lost: LostFeature[];
  /** Present when kmodtrim's own block stops some modules of `keep` until the prune: their names. */
  unblock?: string[];
  /** Present when the evidence is of several machines. */
  machines?: MachinePlan[];
}

/** Paths are relative to the firmware folder. */
export interface FirmwarePlan {
  /** `drop-only` is `dropFirmware` without `firmware`: only what that names goes. */
  mode: "safe" | "strict" | "drop-only";
  keep: { path: string; bytes: number; reasons: PrintedReason[] }[];
  remove: { path: string; bytes: number }[];
}

/** Paths are those of the image. A link has no bytes. */
export interface DeviceTreePlan {
  keep: { path: string; bytes: number; reasons: PrintedReason[] }[];
  remove: { path: string; bytes: number }[];
}

/** Files that go and free nothing, because a hard link to each stays. */
export interface HardLinked {
  /** A kernel's version, `firmware` or `device trees`. */
  of: string;
  files: number;
  bytes: number;
}

/** A program that the image starts, and that is in no table. */
export interface UnknownProgram {
  path: string;
  /** The file and line that start it. */
  from: string;
  /** What a learning boot saw of it. `changed` means that it saw another file in its place. */
  learned?: "ran" | "failed" | "never-started" | "changed";
}

export interface Plan {
  schema: 1;
  kernels: KernelPlan[];
  /** Present in a mode that deletes nothing, and so frees nothing. */
  mode?: "block" | "rehearse";
  /** Present when such a mode holds back stored flags that remove files, such as `--firmware`. */
  deferred?: string[];
  /** Present when firmware is pruned. */
  firmware?: FirmwarePlan;
  /** Present when device trees are pruned. */
  deviceTrees?: DeviceTreePlan;
  /** Present when some of what goes frees no space. */
  hardLinked?: HardLinked[];
  /** Present when `--dtb auto` chose the boards: each one's tree, with the file and line that name it. */
  boards?: { name: string; from: string }[];
  unknownPrograms: UnknownProgram[];
  /** Present when flags that an earlier prune stored keep more than this run asked for, such as `--keep vfat`. */
  stored?: string[];
  warnings: string[];
  /** The code of each warning, in the same order. */
  warningCodes: string[];
}

/** The free bytes that a kernel upgrade needs, besides apt's download. */
export interface UpgradeRoom {
  /** The way that the image is set up for. */
  way: "stock" | "hook" | "filter" | "repack";
  /** For the distribution's package, where nothing prunes it. */
  stock: number;
  hook: number;
  filter: number;
  repack: number;
}

export interface PruneResult extends Plan {
  /** Whether the image was changed. A dry run, or a prune queued for the end of dpkg's run, changes no module. */
  outcome: "pruned" | "unchanged" | "dry-run" | "queued";
  /** What it changed besides the modules, or would, a sentence each. */
  changes: string[];
  /** The free space that installing a later kernel will need, where dpkg installed this one and the root is writable. */
  upgradeBytes?: number;
  /** The same for each way of upgrading. */
  upgradeRoom?: UpgradeRoom;
  /** The initramfs images that still hold modules which went from the root, each with its size. */
  unprunedInitramfs?: { path: string; bytes: number }[];
  /** The packages that stay installed although all their modules are gone, and that have nothing else of use. */
  emptiedPackages?: EmptiedPackage[];
}

export interface EmptiedPackage {
  name: string;
  /** The other packages that depend on it, themselves or through emptied ones. With none, the build can leave it out. */
  neededBy: string[];
}

export interface RepackedPackage {
  name: string;
  version: string;
  /** The stock package's file, and the file that was written. */
  from: string;
  output: string;
  /** False for a package with nothing to remove, such as a meta package, which is copied as it is. */
  isRepacked: boolean;
  stockBytes: number;
  bytes: number;
}

export interface RepackResult extends Plan {
  /** Present after `--dry-run`, which writes no packages. */
  outcome?: "dry-run";
  packages: RepackedPackage[];
}
