import type { Image } from "../../image/image.ts";
import type { Kernel } from "../../modules/kernels.ts";
import type { Warn } from "../../support/warnings.ts";

/** What a root's package manager has on record. Opening one reads nothing: each question reads what it needs. */
export interface PackageDatabase {
  /** As messages call it. Absent for a root that has none. */
  manager?: string;
  /** Who has each path, by its real place. Packages that have no path with `hint` in it may be left out. */
  owners(hint: string): Map<string, Owner>;
  /**
   * Tells the packages' files from those that someone added or changed. Undefined where nothing is on record.
   * Nobody will ask for a path that starts with `ignored`.
   */
  inventory(ignored: RegExp): Inventory | undefined;
  /** Packages that have no path with `hint` in it may be left out. */
  installed(hint?: string): readonly InstalledPackage[];
  /** The paths of the packages whose names match a glob, as those spell them. */
  filesOf(glob: string): string[];
  /** Whether an installation of the package has begun and not ended. Undefined where nothing is on record. */
  isMidway(name: string): boolean | undefined;
  /** The rule that keeps a file of a kernel's folder from being installed, in words, if there is one. */
  exclusionOf(kernel: Kernel, path: string): string | undefined;
  /** Where to get the package that has such a file, or with no `path` the kernel's own. */
  sourceOf(kernel: Kernel, path?: string): KernelSource;
  /** Compares the records of the paths that are in scope with the disk. */
  verify(isInScope: (listed: string) => boolean): Promise<Mismatch[] | { unchecked: string }>;

  /** Runs `use` while the manager can't run. The image is a folder. */
  whileLocked<T>(use: () => Promise<T>): Promise<T>;
  /**
   * Makes the records agree with the changes noted in the image below `folders` (real paths), and with anything that
   * was already missing there. Gives a sentence for the summary if that changed any.
   */
  recordChanges(folders: readonly string[]): Promise<string | undefined>;
  /** Lists files of the image with their packages again, if those are installed. `isWhole` says that they now lack none. */
  recordRestored(restored: readonly RestoredFiles[], isWhole?: boolean): Promise<void>;
  /** Warns if a change to the modules leaves the records stale. */
  warnIfStale(warn: Warn): void;
}

/** Opens one manager's database or databases, if the image shows signs of that manager. */
export type PackageManager = (image: Image) => PackageDatabase | PackageDatabase[] | undefined;

/** Both take real paths. */
export interface Inventory {
  has(path: string): boolean;
  /** For a file that a package has but lets the user change: whether these bytes are not the package's. */
  changeOf(path: string): ((bytes: Buffer) => boolean) | undefined;
}

export interface InstalledPackage {
  name: string;
  version: string;
  /** Its files, links and folders. A file that it owns but doesn't ship, such as a ghost of rpm, is left out. */
  paths: readonly string[];
  /** What it still knows of although that is not installed, where the manager keeps such records. */
  absent?: readonly string[];
  /** The names that it depends on, each of several choices too, and the further ones that it answers to. */
  depends?: readonly string[];
  provides?: readonly string[];
}

export interface Owner {
  name: string;
  /** The package's own spelling of the path. */
  listed: string;
}

export interface RestoredFiles {
  /** The package that they came from. */
  name: string;
  paths: readonly string[];
}

export interface KernelSource {
  /** What the user must do first, as the start of a sentence. Absent where the file is at hand. */
  preparation?: string;
  file: string;
  /** Set for a package of one or a few modules: the files of those that it depends on, and that have lost theirs too. */
  further?: string[];
}

/** A package whose records and files disagree, as `check` reports it. */
export interface Mismatch {
  severity: "error" | "warning";
  subject: string;
  message: string;
  fix: string;
}

/** For a root whose records don't tell which package had a file. */
export const UNKNOWN_SOURCE: KernelSource = {
  preparation: "get the kernel's package or the unpruned image as FILE",
  file: "FILE",
};

/** Serves a root that has no package manager. */
export const NO_DATABASE: PackageDatabase = {
  owners: () => new Map(),
  inventory: () => undefined,
  installed: () => [],
  filesOf: () => [],
  isMidway: () => undefined,
  exclusionOf: () => undefined,
  sourceOf({ version }) {
    const file = `linux-image-${version}.deb`;
    return { preparation: `save the kernel's package as ${file} (an unpruned image serves too)`, file };
  },
  verify: async () => ({ unchecked: "the image has no package database" }),
  whileLocked: (use) => use(),
  recordChanges: async () => undefined,
  async recordRestored() {},
  warnIfStale() {},
};
