import type { Kernel } from "../../modules/kernels.ts";
import type { Algorithm } from "../../support/digest.ts";
import { Refusal } from "../../support/errors.ts";
import type { InstalledPackage, KernelSource } from "./database.ts";

/** An installed package. Its paths are absolute and have no slash at the end, but are otherwise as it spells them. */
export interface ListedPackage extends InstalledPackage {
  /** Those of its files that the user may change. */
  configuration?: readonly string[];
  digestOf?(listed: string): Digest | undefined;
}

export interface Digest {
  algorithm: Algorithm;
  /** It may be cut short. */
  hex: string;
}

/** What one package's records must come to say. The image already shows the files as they will be. */
export interface Edit<P extends ListedPackage> {
  package: P;
  /** Files and folders that are gone. */
  dropped: ReadonlySet<string>;
  /** Files that it lists, and that have other bytes now. */
  rewritten: readonly string[];
  /** Files and folders to list again, a folder before what it holds. */
  added: readonly string[];
}

/** All that a manager which lists files by package has to say. `listedDatabase` makes a `PackageDatabase` of it. */
export interface Records<P extends ListedPackage> {
  /** As messages call the manager. */
  manager: string;
  /** Where the records lie in the image. */
  folder: string;
  /** Reads the image as it now is. It throws a `Refusal` for records that can't be read or kept true. */
  read(): P[];
  /** Notes the edits in the image. What `read` takes a package's paths from is written last, for a rerun's sake. */
  write(edits: readonly Edit<P>[]): void | Promise<void>;
  /** Runs `use` while the manager can't run. The image is a folder. */
  whileLocked<T>(use: () => Promise<T>): Promise<T>;
  /** The command that compares the records with the disk, if there is one. */
  verifier?: string;
  /**
   * How to get the package that has a lost file, whose `path` is relative to the kernel's folder and may lack the
   * ending of a compression. `owner` is the package that knows of that file, or else the kernel's own.
   */
  sourceOf(owner: P, kernel: Kernel, path?: string): KernelSource;
}

/** For records that can't be read or kept true. `cause` ends up in the warning `foreign-packages`. */
export const unusable = (cause: string): Refusal => new Refusal("damaged-record", cause);
