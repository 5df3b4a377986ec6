import { accessSync, constants, readFileSync } from "node:fs";
import type { Machine } from "./machines.ts";

/** Whether KVM can run a stock kernel of this architecture here. */
export function hasKvm(architecture: Machine["architecture"]): boolean {
  if (process.arch !== (architecture === "amd64" ? "x64" : "arm64")) return false;
  try {
    accessSync("/dev/kvm", constants.R_OK | constants.W_OK);
    return architecture !== "amd64" || virtualises(readFileSync("/proc/cpuinfo", "latin1"));
  } catch {
    return false;
  }
}

/** Some cloud machines have a /dev/kvm with no help from the processor. It runs only kernels made for it, and hangs others. */
export function virtualises(cpuinfo: string): boolean {
  return /^flags\s*:.* (vmx|svm)( |$)/m.test(cpuinfo);
}
