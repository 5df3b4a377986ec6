import type { Image } from "../image/image.ts";
import { awaitsEtc, configFiles } from "../modules/config-files.ts";
import { type Kernel, type KernelOptions, kernelOptions } from "../modules/kernels.ts";
import { openPackageDatabase, type PackageDatabase } from "../packages/index.ts";
import { baseName } from "../support/file-names.ts";
import { lazy, remembered } from "../support/remembered.ts";
import { FSTAB, type FstabEntry, parseFstab } from "../syntax/fstab.ts";
import { parseIni, type Setting } from "../syntax/ini.ts";
import type { PartitionDefinition } from "../syntax/repart.ts";
import { Accounts, type User } from "./accounts.ts";
import { type AddedFiles, findAddedFiles } from "./added-files.ts";
import { readBootLines } from "./boot/lines.ts";
import { findLiveSign, type LiveSign } from "./boot/live.ts";
import { readNamedBoards } from "./boot/named-boards.ts";
import type { BootLine, Named, Setup, UnifiedImage } from "./boot/setup.ts";
import { readBootSetups } from "./boot/setups.ts";
import { type CloudInitFile, readCloudInitFiles } from "./cloud-init.ts";
import { textFiles } from "./files/find.ts";
import { type LaterFile, overlaid } from "./later-files.ts";
import { type PlannedPartition, plannedPartitions } from "./partitions.ts";
import { UnitFiles } from "./unit-files.ts";

/** What the user says of how the root will be packed and started. */
export interface Layout {
  cmdline: readonly string[];
  repart: readonly PartitionDefinition[];
}

/**
 * Facts about a root, each read when it is first asked for and then kept. A command makes one for an image and passes
 * it along, so a fact that was read before the image changed stays as it was.
 */
export class System {
  private readonly unitsByUser = new Map<string | undefined, UnitFiles>();
  private readonly optionsByKernel = new Map<string, KernelOptions | undefined>();

  constructor(
    readonly image: Image,
    private readonly layout: Layout = { cmdline: [], repart: [] },
  ) {}

  /** /etc/fstab and the files that add to it. */
  readonly mountTables = lazy((): { path: string; mounts: FstabEntry[] }[] =>
    textFiles(this.image, FSTAB, `${FSTAB}.d/*.fstab`).map(({ path, text }) => ({ path, mounts: parseFstab(text) })),
  );

  readonly fstab = (): FstabEntry[] => this.mountTables().find(({ path }) => path === FSTAB)?.mounts ?? [];

  readonly accounts = lazy((): Accounts => new Accounts(this.image));

  readonly packages = lazy((): PackageDatabase => openPackageDatabase(this.image));

  /** What the image's maker added or changed. */
  readonly added = lazy((): AddedFiles => findAddedFiles(this.image, this.packages()));

  readonly cloudInit = lazy((): CloudInitFile[] => readCloudInitFiles(this.image));

  /** The root's own definitions for systemd-repart in their order, each as its settings with those of its drop-ins. */
  readonly partitionDefinitions = lazy((): Setting[][] =>
    configFiles(this.image, "repart.d").map((file) =>
      [file, ...configFiles(this.image, `repart.d/${baseName(file.path)}.d`)].flatMap(parseIni),
    ),
  );

  readonly partitions = lazy((): PlannedPartition[] =>
    plannedPartitions(this.layout.repart, this.partitionDefinitions()),
  );

  /** Every way to boot that the boot loaders describe. */
  readonly bootSetups = lazy((): Setup[] => readBootSetups(this.image, this.fstab()));

  readonly unifiedImages = (): UnifiedImage[] => this.bootSetups().flatMap(({ unified }) => unified);

  readonly liveSign = lazy((): LiveSign | undefined => findLiveSign(this.image));

  /** The lines that may hold the kernel's parameters. Every entry of a menu counts. */
  readonly bootLines = lazy((): BootLine[] => [
    ...readBootLines(this.image, this.bootSetups()),
    ...this.layout.cmdline.map((text) => ({ text, place: { from: "--cmdline" }, isGiven: true })),
  ]);

  /** The boards' trees that a boot loader, or a program that installs kernels for one, is told to use. */
  readonly namedBoards = lazy((): Named[] => readNamedBoards(this.image, this.bootSetups()));

  /** The system as it is once the device has written these files, so that each counts as what it is. */
  withLaterFiles(files: readonly LaterFile[]): System {
    return files.length === 0 && !awaitsEtc(this.image) ? this : new System(overlaid(this.image, files), this.layout);
  }

  /** The system's units, or with a `user` those of that user's own systemd. */
  units(user?: User): UnitFiles {
    return remembered(this.unitsByUser, user?.name, () => new UnitFiles(this.image, user));
  }

  /** An option that a kernel was built with, where the image has its config. */
  kernelOption(kernel: Kernel, name: string): string | undefined {
    return remembered(this.optionsByKernel, kernel.version, () => kernelOptions(this.image, kernel))?.get(name);
  }
}
