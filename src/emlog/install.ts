import { installPackage, isNewlyRegistered, PACKAGE, type PackageFile } from "../debian/emlog-package.ts";
import type { Image } from "../image/image.ts";
import { buildOf } from "../modules/compatibility.ts";
import { Elf } from "../modules/elf.ts";
import { chooseKernels, type Kernel, kernelOptions, moduleFiles, moduleFolders } from "../modules/kernels.ts";
import { splitSignature } from "../modules/signature.ts";
import { referenceTo } from "../selection/active/references.ts";
import { ActiveStore } from "../selection/active/store.ts";
import type { EmlogOptions } from "../selection/settings.ts";
import { UsageError } from "../support/errors.ts";
import { encodeName, parentOf } from "../support/file-names.ts";
import type { Warn } from "../support/warnings.ts";
import { System } from "../system/system.ts";
import { bootFiles, enableAtBoot, NODES_SCRIPT } from "./boot.ts";
import { buildTool } from "./build.ts";
import { LOGS_FILE, type Log, parseLogOptions, placeWarnings, raisedLimit, SIZE_FILE, withLogs } from "./logs.ts";
import { indexModule, installedModules, isReindexedByPrune, modulePath, pack, readUnpacked } from "./module-file.ts";
import { type KernelModule, obtainModules, userlandMachine } from "./modules.ts";
import { enforcement, readSigner, type Signer, signatureHash, signModule } from "./sign.ts";
import { type Architecture, architectureOf } from "./toolchain.ts";

export interface InstallOptions extends EmlogOptions {
  /** One kernel version. The default is every kernel. */
  kernel?: string;
  /** Set where a prune with the same `kernel` follows before the commit, so that depmod need not run twice. */
  willPrune?: boolean;
}

const TOOLS = ["mkemlog", "nbcat"];

/** Whether an earlier `kmodtrim emlog` put the driver into the image. */
export function hasEmlog(image: Image): boolean {
  return image.stat(NODES_SCRIPT) !== undefined;
}

/** Notes emlog's files in `image`, and gives a sentence for each change. */
export async function installEmlog(image: Image, options: InstallOptions, warn: Warn): Promise<string[]> {
  if (options.kdir !== undefined && options.ko !== undefined) throw new UsageError("give --kdir or --ko, not both");
  const added = parseLogOptions(options.log ?? []);
  const system = new System(image);
  const signer = readSigner(options);
  const { logs, text } = withLogs(image, added);
  const limit = raisedLimit(image, logs);
  const isUpdate = hasEmlog(image);
  const { kernels: folders, leftovers } = moduleFolders(image);
  const withModule = leftovers.filter((leftover) => installedModules(image, leftover).length > 0);
  const purged = [...folders, ...withModule].filter((kernel) => holdsOnlyEmlog(image, kernel));
  const kernels = folders.filter((kernel) => !purged.includes(kernel));
  const chosen = chooseKernels(image, options.kernel, kernels);

  const modules = await obtainModules(image, chosen, { ...options, isUpdate }, warn);
  const architecture = toolsArchitecture(image, modules);
  const files = bootFiles(image);
  for (const name of TOOLS) files.push(await toolFile(image, name, architecture, warn));
  for (const each of modules) files.push(await moduleFile(system, each, signer, warn));
  for (const kernel of kernels.filter((each) => isUpdate && !chosen.includes(each)))
    files.push(...installedModules(image, kernel).map((path) => ({ path, content: image.read(path) })));
  files.push({ path: LOGS_FILE, content: encodeName(text), isConffile: true });
  if (limit) files.push({ path: SIZE_FILE, content: limit });

  const before = changedPaths(image);
  if (!limit) image.remove(SIZE_FILE);
  for (const path of isUpdate ? [...kernels, ...purged].flatMap((kernel) => installedModules(image, kernel)) : []) {
    if (files.some((file) => file.path === path)) continue;
    image.remove(path);
    if (image.list(parentOf(path)).length === 0) image.remove(parentOf(path));
  }
  await installPackage(image, files, { architecture: architecture.debian, isUpdate });
  enableAtBoot(system, logs.length > 0, warn);
  for (const kernel of chosen) {
    const isChanged = changedPaths(image).has(modulePath(image, kernel));
    const isLeftToPrune = Boolean(options.willPrune) && isReindexedByPrune(image, kernel, options.kernel);
    await indexModule(image, kernel, { isChanged, isLeftToPrune }, warn);
  }
  markStatic(image);
  for (const warning of placeWarnings(system, logs)) warn("emlog-log-place", warning);
  const changed = [...changedPaths(image)].filter((path) => !before.has(path));
  return describeChanges(image, new Set(changed), chosen, added);
}

/** What is left of a kernel that was removed behind dpkg's back, or where there is no dpkg. */
function holdsOnlyEmlog(image: Image, kernel: Kernel): boolean {
  if (!hasEmlog(image) || image.stat(`${kernel.folder}/modules.builtin`)) return false;
  const ours = installedModules(image, kernel);
  return moduleFiles(image, kernel).every(({ file }) => ours.includes(file));
}

/** The tools are static, so the kernel alone decides. Kernels of several kinds all run the image's own programs. */
function toolsArchitecture(image: Image, modules: readonly KernelModule[]): Architecture {
  const all = moduleFolders(image).kernels.length;
  const machines = new Set(modules.map(({ module }) => buildOf(new Elf(module, "emlog.ko")).machine));
  const [machine] = machines;
  const isCertain = machines.size === 1 && modules.length === all;
  return architectureOf(isCertain ? machine : (userlandMachine(image) ?? machine), image.name);
}

async function toolFile(image: Image, name: string, architecture: Architecture, warn: Warn): Promise<PackageFile> {
  const path = `/usr/bin/${name}`;
  const installed = hasEmlog(image) ? image.read(path) : undefined;
  return { path, mode: 0o755, content: installed?.length ? installed : await buildTool(name, architecture, warn) };
}

async function moduleFile(
  system: System,
  { kernel, module, installed }: KernelModule,
  signer: Signer | undefined,
  warn: Warn,
): Promise<PackageFile> {
  const { image } = system;
  const config = kernelOptions(image, kernel);
  const isSignedCopy = installed !== undefined && splitSignature(installed).body.equals(module);
  const unsigned = isSignedCopy ? installed : module;
  const wanted = signer ? await signModule(module, signer, signatureHash(config), installed) : unsigned;
  if (!splitSignature(wanted).signature) {
    const cause = enforcement(system, config);
    const advice = "sign it with --sign-key KEY --sign-cert CERT, a key that the kernel trusts";
    if (cause)
      warn(
        "emlog-unsigned",
        `kernel ${kernel.version} enforces module signatures ${cause}, and will reject emlog; ${advice}`,
      );
    else if (await hasSignedModule(image))
      warn("emlog-unsigned", `emlog for kernel ${kernel.version} is not signed, as it was before; ${advice}`);
  }
  const path = modulePath(image, kernel);
  // Another version of the compressor may give other bytes.
  const isSame = installed?.equals(wanted) && installedModules(image, kernel)[0] === path;
  return { path, content: isSame ? image.read(path) : await pack(wanted, path) };
}

async function hasSignedModule(image: Image): Promise<boolean> {
  const { kernels, leftovers } = moduleFolders(image);
  for (const file of [...kernels, ...leftovers].flatMap((kernel) => installedModules(image, kernel))) {
    if (splitSignature(await readUnpacked(image, file).catch(() => Buffer.alloc(0))).signature) return true;
  }
  return false;
}

/** In every kernel, as one with no modules.active would inherit the entry at the next run anyway. */
function markStatic(image: Image): void {
  const store = new ActiveStore(image);
  for (const kernel of store.folders.kernels)
    Object.assign(referenceTo(store.of(kernel), "emlog"), { isStatic: true, plain: 0 });
  store.save();
}

function changedPaths(image: Image): Set<string> {
  const { writes, removals } = image.changes();
  return new Set([...writes, ...removals].map(({ path }) => path));
}

function describeChanges(image: Image, changed: Set<string>, kernels: readonly Kernel[], added: Log[]): string[] {
  const isChanged = (path: string): boolean => changed.has(image.locate(path));
  const notes = [
    ...kernels
      .filter((kernel) => installedModules(image, kernel).some(isChanged))
      .map(({ version }) => `installed emlog for kernel ${version}`),
    ...(TOOLS.some((name) => isChanged(`/usr/bin/${name}`)) ? [`installed ${TOOLS.join(" and ")} in /usr/bin`] : []),
    ...(isChanged(LOGS_FILE) && added.length > 0
      ? [`declared ${added.map(({ path }) => path).join(", ")} in ${LOGS_FILE}`]
      : []),
    ...(isChanged(SIZE_FILE) && image.stat(SIZE_FILE) ? [`raised emlog_max_size in ${SIZE_FILE}`] : []),
    ...(isNewlyRegistered(image) ? [`registered the package ${PACKAGE} in dpkg`] : []),
  ];
  return notes.length === 0 && changed.size > 0 ? ["brought emlog's files up to date"] : notes;
}
