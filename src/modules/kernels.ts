import type { Entry, Image } from "../image/image.ts";
import { Refusal } from "../support/errors.ts";
import { MODULE_ROOTS } from "../support/module-roots.ts";
import { MODULE_FILE, moduleNames, nameOfFile } from "./names.ts";

/** A folder of /lib/modules. */
export interface Kernel {
  version: string;
  /** Its real path in the image. */
  folder: string;
}

export interface ModuleFile {
  name: string;
  /** As modules.dep has it: relative to the kernel's folder, or absolute in an external folder. */
  path: string;
  /** In the image. */
  file: string;
  bytes: number;
  /** Set for a file that has several names. */
  inode?: Entry["inode"];
  /** For a module in an external folder, the file of depmod.d that names the folder. */
  namedIn?: string;
  /** Set where modprobe loads another file of this name in its place. */
  isShadowed?: boolean;
}

export interface ModuleFolders {
  kernels: Kernel[];
  /** Folders that a purged kernel left behind. */
  leftovers: Kernel[];
}

const HEADER_FOLDERS = ["build", "source"];

/** Where DKMS and the like put modules. Purging the kernel's package leaves those behind. */
const ADD_ON = /^(?:updates|extra|weak-updates|misc)\//;

export function moduleFolders(image: Image): ModuleFolders {
  const byFolder = new Map<string, Kernel>();
  for (const root of MODULE_ROOTS) {
    for (const version of image.list(root)) {
      const folder = image.realPath(`${root}/${version}`);
      // A link such as `current` is another name for a kernel, unless it is the only one.
      const isKnown = byFolder.has(folder) && image.lstat(`${root}/${version}`)?.type === "link";
      if (!isKnown && image.stat(folder)?.type === "folder") byFolder.set(folder, { version, folder });
    }
  }
  const folders = [...byFolder.values()];
  const has = (path: string): boolean => image.stat(path) !== undefined;
  const filled = folders.filter(
    (kernel) => has(`${kernel.folder}/modules.builtin`) || moduleFiles(image, kernel).length > 0,
  );
  // Arch Linux keeps modules in folders such as `extramodules-6.1`, which a kernel's folder links to.
  const candidates = filled.filter(({ version }) => !version.startsWith("extramodules"));
  const whole = candidates.filter(
    (kernel) =>
      [`${kernel.folder}/modules.builtin`, `/boot/vmlinuz-${kernel.version}`].some(has) ||
      moduleFiles(image, kernel).some(({ path }) => !ADD_ON.test(path)),
  );
  // Add-ons with no kernel beside them are all that there is to work on.
  const kernels = whole.length > 0 ? whole : candidates;
  const isLeftover = (folder: Kernel): boolean =>
    candidates.includes(folder) ? !kernels.includes(folder) : !filled.includes(folder);
  return { kernels, leftovers: folders.filter(isLeftover) };
}

/** Every kernel of the image, or the one of `version`. There is at least one. */
export function chooseKernels(image: Image, version?: string, kernels = moduleFolders(image).kernels): Kernel[] {
  if (kernels.length === 0) {
    throw new Refusal(
      "no-kernel",
      `${image.name} has no kernel: /lib/modules holds no modules`,
      "name the root of an image that has one",
    );
  }
  const chosen = kernels.filter((kernel) => version === undefined || kernel.version === version);
  if (chosen.length > 0) return chosen;
  throw new Refusal(
    "unknown-name",
    `${image.name} has no kernel ${version}`,
    `it has ${kernels.map((kernel) => kernel.version).join(", ")}`,
  );
}

/** The module files in a kernel's own folder. */
export function moduleFiles(image: Image, kernel: Kernel): ModuleFile[] {
  return filesBelow(image, kernel.folder);
}

/** Starts listing a kernel's files, which `moduleFiles` then finds at hand. */
export function preloadModuleFiles(image: Image, kernel: Kernel): Promise<void> {
  return image.preload(kernel.folder, HEADER_FOLDERS);
}

/** The module files that depmod would find below a real path: it follows links, but not `build` and `source`. */
export function filesBelow(image: Image, top: string): ModuleFile[] {
  const found: ModuleFile[] = [];
  const visited = new Set<string>();
  const linkedFolders: [folder: string, prefix: string][] = [[top, ""]];
  const search = (folder: string, prefix: string): void => {
    if (visited.has(folder)) return;
    visited.add(folder);
    const entries = image.entriesIn(folder);
    for (const name of [...entries.keys()].sort()) {
      if (HEADER_FOLDERS.includes(name)) continue;
      const own = entries.get(name) as Entry;
      const file = `${folder}/${name}`;
      const entry = own.type === "link" ? image.stat(file) : own;
      if (own.type === "folder") search(file, `${prefix}${name}/`);
      else if (entry?.type === "folder") linkedFolders.push([image.realPath(file), `${prefix}${name}/`]);
      else if (entry?.type === "file" && MODULE_FILE.test(name))
        found.push({ name: nameOfFile(name), path: prefix + name, file, bytes: entry.size, inode: own.inode });
    }
  };
  // Linked folders come last, so that a module is known by its own path where it has one.
  for (const [folder, prefix] of linkedFolders)
    if (!`${top}/`.startsWith(`${folder.replace(/\/$/, "")}/`) || prefix === "") search(folder, prefix);
  return found;
}

/** Removes the folders that no longer hold anything, but leaves a headers tree as it is. */
export function removeEmptyModuleFolders(image: Image, { folder }: Kernel): void {
  for (const name of image.list(folder)) {
    const path = `${folder}/${name}`;
    if (HEADER_FOLDERS.includes(name) || image.lstat(path)?.type !== "folder") continue;
    image.removeEmptyFolders(path);
    if (image.list(path).length === 0) image.remove(path);
  }
}

/** The names in modules.builtin or modules.order, each with its path. */
export function listedModules(
  image: Image,
  kernel: Kernel,
  list: "modules.builtin" | "modules.order",
): Map<string, string> {
  const paths = image.read(`${kernel.folder}/${list}`)?.toString().match(/\S+/g) ?? [];
  const listed = new Map<string, string>();
  moduleNames(paths).forEach((name, index) => void listed.set(name, paths[index] as string));
  return listed;
}

/** The modules that the kernel was built with, and that its folder lacks. */
export function absentModules(image: Image, kernel: Kernel): Set<string> {
  const absent = new Set(listedModules(image, kernel, "modules.order").keys());
  for (const { name } of moduleFiles(image, kernel)) absent.delete(name);
  return absent;
}

/** The options that the kernel was built with, such as `CONFIG_VFAT_FS` to `m`, where the image has them. */
export function kernelOptions(image: Image, { version, folder }: Kernel): KernelOptions | undefined {
  // mkosi moves /boot to the ESP, which a disk may show at /efi.
  for (const path of [
    `/boot/config-${version}`,
    `${folder}/config`,
    `${folder}/build/.config`,
    `/efi/config-${version}`,
  ]) {
    const bytes = image.read(path);
    if (!bytes) continue;
    const config = `\n${bytes}`;
    return { heading: config.slice(0, 512), get: (option) => optionIn(config, option) };
  }
  return undefined;
}

function optionIn(config: string, option: string): string | undefined {
  const start = config.indexOf(`\n${option}=`);
  return start < 0 ? undefined : /="?(.*?)"?$/m.exec(config.slice(start))?.[1];
}

/** Of some 10,000 options a run asks for a handful, so each is looked up in the text. */
export interface KernelOptions {
  /** The start of the file, whose comments name the version. */
  heading: string;
  get(option: string): string | undefined;
}
