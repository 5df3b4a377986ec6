import type { Part } from "../../image/image.ts";
export interface BootOptions extends Part {
  /** QEMU's machine: `q35` or `pc` for amd64, `virt` or `raspi3b` for arm64. */
  machine?: string;
  /** A script or program of the host, to run in the guest once that is up. */
  run?: string;
  /** The unpruned image, to boot the same way and compare with. */
  against?: string;
  /** Write a profile of the guest to this file. */
  saveProfile?: string;
  /** The seconds that each guest may run. */
  timeout?: number;
  /** A kernel version of the image, or a kernel file of the host for an image that has none. */
  kernel?: string;
  /** Start a disk through UEFI firmware and its own boot loader. The default is to do so if it has a unified image. */
  uefi?: boolean;
}

/** A name or alias that was asked for more than once, or in vain. */
export interface ModuleRequest {
  request: string;
  count: number;
  /** How many of them failed. */
  failed: number;
  /** `kernel`, or the names of the programs that asked. */
  by: string[];
  /** Why they failed: a prune removed the module, no module answers, or one is there and did not load. */
  cause?: "pruned" | "absent" | "error";
  /** Whether it is the modalias of one of QEMU's devices. */
  device: boolean;
}

/** One boot of one image. */
export interface BootRun {
  image: string;
  kernel: string;
  machine: string;
  /** Present when the firmware and the disk's own boot loader started the kernel. */
  uefi?: true;
  /** The kind of disk that held the root, or `memory`. */
  root: string;
  /** Whether the system finished booting. */
  up: boolean;
  /** Why the guest did not come up, or did not reach the end of the run. */
  problem?: string;
  /** The last lines of the console, when there is a problem. */
  console?: string[];
  failedUnits: string[];
  /** Present with `run`, once the system is up. The status is null if the workload never ended. */
  workload?: { status: number | null; output: string[] };
  requests: ModuleRequest[];
  /** Every module that was loaded at some time. */
  loaded: string[];
  /** How this guest differed from the device, and what could not be seen. */
  notes: string[];
}

export interface Difference {
  /** The fewest names for `--keep` that bring back what only the unpruned image loaded. */
  keep: string[];
  /** What it loaded only for QEMU's own devices, which `keep` leaves out. */
  qemuDrivers: string[];
}

export interface BootResult extends BootRun {
  schema: 1;
  /** It came up, the workload succeeded, and no unit failed that doesn't also fail in the unpruned image. */
  passed: boolean;
  against?: BootRun & Difference;
  warnings: string[];
}
