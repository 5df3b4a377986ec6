import type { Image } from "../image/image.ts";
import { readElves, readModuleFile } from "./contents.ts";
import type { Elf } from "./elf.ts";
import { type Kernel, kernelOptions, listedModules, moduleFiles } from "./kernels.ts";
import { readModinfo, valuesOf } from "./modinfo.ts";

/** What a module was built for. */
export interface Build {
  /** Such as `x86-64 (64-bit, little-endian)`. */
  machine: string;
  /** Such as `6.1.0-18-amd64 SMP preempt mod_unload modversions`; empty if it has none. */
  vermagic: string;
}

/** What a kernel takes. A part that the image doesn't tell is undefined. */
export interface Target extends Partial<Build> {
  version: string;
}

export interface Mismatch {
  /** With `release`, only the version differs, which a kernel with modversions overlooks if every CRC agrees. */
  kind: "machine" | "vermagic" | "release";
  /** Completes "the module ...". */
  cause: string;
}

const MACHINES: [machine: number, name: string, option: string][] = [
  [3, "x86", "X86_32"],
  [8, "MIPS", "MIPS"],
  [20, "PowerPC", "PPC32"],
  [21, "PowerPC", "PPC64"],
  [22, "s390", "S390"],
  [40, "Arm", "ARM"],
  [62, "x86-64", "X86_64"],
  [183, "arm64", "ARM64"],
  [243, "RISC-V", "RISCV"],
  [258, "LoongArch", "LOONGARCH"],
];
const SAMPLE = 5;

function machineName(machine: number, is64: boolean, isLittleEndian: boolean): string {
  const name = MACHINES.find(([number]) => number === machine)?.[1] ?? `machine type ${machine}`;
  return `${name} (${is64 ? 64 : 32}-bit, ${isLittleEndian ? "little" : "big"}-endian)`;
}

export function buildOf(elf: Elf, info = readModinfo(elf)): Build {
  const [vermagic = ""] = valuesOf(info, "vermagic");
  return { machine: machineName(elf.machine, elf.is64, elf.isLittleEndian), vermagic: vermagic.trim() };
}

/** The kernel's own vermagic is inside its compressed image, so its configuration and its modules speak for it. */
export function targetOf(image: Image, kernel: Kernel, builds: readonly Build[]): Target {
  const config = kernelOptions(image, kernel);
  const isSet = (option: string): boolean => config?.get(`CONFIG_${option}`) === "y";
  const [configured] = MACHINES.find(([, , option]) => isSet(option)) ?? [];
  const machine =
    configured === undefined
      ? commonest(builds.map((build) => build.machine))
      : machineName(configured, isSet("64BIT") || isSet("PPC64"), !isSet("CPU_BIG_ENDIAN"));
  // OpenWrt builds its kernel to ask for no vermagic, and its modules to have none.
  if (builds.length > 0 && builds.every(({ vermagic }) => vermagic === ""))
    return { version: kernel.version, machine, vermagic: "" };
  const own = builds.filter((build) => build.machine === machine && releaseOf(build.vermagic) === kernel.version);
  return { version: kernel.version, machine, vermagic: commonest(own.map((build) => build.vermagic)) };
}

/** `targetOf`, from a few of the kernel's smallest modules, those that came with it first. */
export async function readTarget(image: Image, kernel: Kernel): Promise<Target> {
  const all = moduleFiles(image, kernel);
  const shipped = all.filter(({ path }) => path.startsWith("kernel/"));
  const sample = (shipped.length > 0 ? shipped : all).sort((a, b) => a.bytes - b.bytes).slice(0, SAMPLE);
  const builds: Build[] = [];
  await readElves(image, sample, (_, elf) => builds.push(buildOf(elf)));
  return targetOf(image, kernel, builds);
}

/** How a module differs from what the kernel takes; undefined if it fits. */
export function mismatchOf({ machine, vermagic }: Build, target: Target): Mismatch | undefined {
  if (target.machine !== undefined && machine !== target.machine)
    return { kind: "machine", cause: `is built for ${machine}, and kernel ${target.version} for ${target.machine}` };
  if (target.vermagic === "") return undefined;
  if (vermagic === "") return { kind: "vermagic", cause: "has no vermagic" };
  const options = optionsOf(vermagic);
  const hasSameOptions = target.vermagic === undefined || options === optionsOf(target.vermagic);
  if (hasSameOptions && releaseOf(vermagic) === target.version) return undefined;
  return {
    kind: hasSameOptions && options.split(" ").includes("modversions") ? "release" : "vermagic",
    cause: `has the vermagic "${vermagic}", and the kernel has "${target.vermagic ?? `${target.version} ...`}"`,
  };
}

export function releaseOf(vermagic: string): string {
  return vermagic.split(" ", 1)[0] ?? "";
}

function optionsOf(vermagic: string): string {
  return vermagic.slice(releaseOf(vermagic).length + 1);
}

function commonest(values: readonly string[]): string | undefined {
  const counts = new Map<string, number>();
  for (const value of values.toSorted()) counts.set(value, (counts.get(value) ?? 0) + 1);
  return [...counts].sort(([, a], [, b]) => b - a)[0]?.[0];
}

interface KernelInImage {
  image: Image;
  kernel: Kernel;
}

/**
 * A file that shows two kernels of one version to be different builds, if there is one. Debian reuses a version for
 * several builds, and a module of one need not load in another.
 */
export function buildDifference(a: KernelInImage, b: KernelInImage): string | undefined {
  const shipped = listedModules(a.image, a.kernel, "modules.order");
  const others = new Set(moduleFiles(b.image, b.kernel).map(({ path }) => path));
  const common = moduleFiles(a.image, a.kernel)
    .filter(({ name, path }) => others.has(path) && (shipped.size === 0 || path.startsWith(shipped.get(name) ?? "\0")))
    .map(({ path }) => path);
  const filesOf = ({ kernel }: KernelInImage): string[] => [
    `/boot/vmlinuz-${kernel.version}`,
    ...["vmlinuz", "modules.builtin", "modules.builtin.modinfo", ...common].map((path) => `${kernel.folder}/${path}`),
  ];
  const [ours, theirs] = [filesOf(a), filesOf(b)];
  return ours.find((file, index) => {
    const other = theirs[index] as string;
    return (
      a.image.stat(file) && b.image.stat(other) && !readModuleFile(a.image, file).equals(readModuleFile(b.image, other))
    );
  });
}
