import type { Image } from "../image/image.ts";
import { buildOf, mismatchOf, readTarget, type Target } from "../modules/compatibility.ts";
import { Elf } from "../modules/elf.ts";
import type { Kernel } from "../modules/kernels.ts";
import type { EmlogOptions } from "../selection/settings.ts";
import { Refusal } from "../support/errors.ts";
import type { Warn } from "../support/warnings.ts";
import { buildModule } from "./build.ts";
import { describeHeaders, findHeaders, givenHeaders, type Headers } from "./headers.ts";
import { installedModules, readGivenModule, readUnpacked } from "./module-file.ts";
import { architectureOf } from "./toolchain.ts";

/** The uncompressed emlog.ko for one kernel. */
export interface KernelModule {
  kernel: Kernel;
  module: Buffer;
  /** The one that the image has. */
  installed?: Buffer;
}

interface Slot {
  kernel: Kernel;
  target: Target;
}

/** The machine type of the image's own programs. */
export function userlandMachine(image: Image): string | undefined {
  const shell = image.read("/bin/sh");
  try {
    return shell && buildOf(new Elf(shell, "/bin/sh"), []).machine;
  } catch {
    // It is a script, or has no section headers.
    return undefined;
  }
}

/**
 * A module for each kernel: that of `--ko` or `--kdir` where it is that kernel's, else the installed one while it
 * fits, else one built with the headers that can be found.
 */
export async function obtainModules(
  image: Image,
  kernels: readonly Kernel[],
  options: EmlogOptions & { isUpdate: boolean },
  warn: Warn,
): Promise<KernelModule[]> {
  const slots: Slot[] = [];
  for (const kernel of kernels) {
    const target = await readTarget(image, kernel);
    slots.push({ kernel, target: { ...target, machine: target.machine ?? userlandMachine(image) } });
  }
  const ready = options.ko === undefined ? undefined : await readyModule(options.ko, slots);
  const given = options.kdir === undefined ? undefined : headersOfOne(options.kdir, kernels);

  const modules: KernelModule[] = [];
  for (const { kernel, target } of slots) {
    const installed = options.isUpdate ? await readInstalled(image, kernel) : undefined;
    const fitting = (module?: Buffer): Buffer | undefined => (module && !misfit(module, target) ? module : undefined);
    const module =
      given?.release === kernel.version
        ? await buildWith([given], target, warn)
        : (fitting(ready) ??
          fitting(installed) ??
          (await buildWith(requireHeaders(image, kernel, kernels.length > 1), target, warn)));
    modules.push({ kernel, module, installed });
  }
  return modules;
}

function misfit(module: Buffer, target: Target): string | undefined {
  return mismatchOf(buildOf(new Elf(module, "emlog.ko")), target)?.cause;
}

async function readInstalled(image: Image, kernel: Kernel): Promise<Buffer | undefined> {
  const [file] = installedModules(image, kernel);
  try {
    const module = file === undefined ? undefined : await readUnpacked(image, file);
    return module && new Elf(module, "emlog.ko").section(".modinfo") && module;
  } catch (error) {
    // A damaged one is replaced.
    if (error instanceof Refusal) return undefined;
    throw error;
  }
}

async function readyModule(path: string, slots: readonly Slot[]): Promise<Buffer> {
  const module = await readGivenModule(path);
  const causes = slots.map(({ target }) => misfit(module, target));
  if (causes.includes(undefined)) return module;
  throw new Refusal(
    "wrong-kernel",
    `--ko ${path} ${causes.join("; it ")}`,
    "build it with that kernel's headers, or give those with --kdir",
  );
}

function headersOfOne(kdir: string, kernels: readonly Kernel[]): Headers {
  const headers = givenHeaders(kdir);
  const versions = kernels.map(({ version }) => version);
  if (versions.includes(headers.release)) return headers;
  throw new Refusal(
    "wrong-kernel",
    `--kdir ${kdir} is for kernel ${headers.release}, so its module would not have the vermagic of ${versions.join(" or ")}`,
    "give that kernel's headers",
  );
}

function requireHeaders(image: Image, kernel: Kernel, hasOthers: boolean): Headers[] {
  const found = findHeaders(image, kernel);
  if (found.length > 0) return found;
  throw new Refusal(
    "missing-file",
    `emlog needs the headers of kernel ${kernel.version}, and neither ${image.name} nor this host's /usr/src has them`,
    `install linux-headers-${kernel.version} in either, or give --kdir DIR or a ready --ko FILE${hasOthers ? "; --kernel VERSION takes one kernel at a time" : ""}`,
  );
}

/** The image's headers may be unusable here while the host's are not. The first failure is the one told. */
async function buildWith(candidates: readonly Headers[], target: Target, warn: Warn): Promise<Buffer> {
  const architecture = architectureOf(target.machine, `kernel ${target.version}`);
  let failure: Refusal | undefined;
  for (const headers of candidates) {
    try {
      const module = await buildModule(headers, architecture, warn);
      const cause = misfit(module, target);
      if (!cause) return module;
      failure ??= new Refusal(
        "wrong-kernel",
        `the module built with ${describeHeaders(headers)} ${cause}`,
        "give the headers that the kernel was built with",
      );
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      failure ??= error;
    }
  }
  throw failure;
}
