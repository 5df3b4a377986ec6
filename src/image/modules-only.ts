import { realpathSync } from "node:fs";
import { Refusal } from "../support/errors.ts";
import { baseName, childOf, parentOf } from "../support/file-names.ts";
import { LIMITS } from "../support/limits.ts";
import type { Warn } from "../support/warnings.ts";
import { bytesOf } from "./enter.ts";
import { asRoot, type ModulesLayout } from "./formats/common/modules-only.ts";
import type { Image } from "./tree/image.ts";
import { bare } from "./tree/storage.ts";
import { unwrapAll } from "./wrappers/list.ts";

const VERSION = /^\d+\.\d[^/]*$/;
const MODULE = /\.ko(\.\w+)?$/;
const LISTS = /^modules\.(dep|order|builtin)$/;
/** A kernel's source has modules and their lists too, once it is built. */
const SOURCE = /^(Makefile|Kbuild)$/;
const MOST_DEPTH = 32;

/** The image as a root, if it holds kernels' folders in place of one. */
export async function modulesOnlyIn(files: Image, warn: Warn): Promise<Image | undefined> {
  const layout = await findLayout(files);
  if (!layout) return undefined;
  const isModloop = files.raw?.filesystem === "squashfs" && files.stat("/modules") !== undefined;
  const warnOfSignature = (): void =>
    warn(
      "stale-signature",
      `${files.name}: if this modloop is signed, as on Alpine's own media, it will no longer be mounted; replace its ` +
        "signature in the initramfs's /var/cache/misc, or boot with modloop_verify=no, and give --accept stale-signature",
    );
  return files.seenAs((storage) => asRoot(storage, files.name, layout, isModloop ? warnOfSignature : () => {}));
}

/** An archive may have them below any folders that hold nothing else. In a folder of the host, only `modules` may. */
async function findLayout(files: Image): Promise<ModulesLayout | undefined> {
  const top = files.format.isInPlace ? realpathSync(files.name) : "/";
  const outerPath = (folder: string): string => (folder === "/" ? top : folder);
  for (let folder = "/", depth = 0; depth < MOST_DEPTH; depth++) {
    const names = files.list(folder).filter((name) => name !== "lost+found");
    const folders = names.map((name) => childOf(folder, name)).filter((path) => files.lstat(path)?.type === "folder");
    const found = isKernelFolder(files, folder, outerPath(folder))
      ? [folder]
      : folders.filter((path) => VERSION.test(baseName(path)) && isKernelFolder(files, path, path));
    // Any folder of the host may happen to hold a kernel's among others.
    const isAlone = found[0] === folder || found.length === names.length;
    const isMeant = isAlone || !files.format.isInPlace || baseName(outerPath(folder)) === "modules";
    if (found.length > 0 && isMeant) {
      const kernels = new Map<string, string>();
      for (const path of found) {
        const outer = path === folder ? outerPath(folder) : childOf(outerPath(folder), baseName(path));
        const version = await versionOf(files, path, outer);
        kernels.set(kernels.has(version) ? baseName(path) : version, path);
      }
      return { kernels, firmware: folders.find((path) => found[0] !== folder && baseName(path) === "firmware") };
    }
    const [only] = folders;
    if (only === undefined || names.length > 1 || (files.format.isInPlace && only !== "/modules")) break;
    folder = only;
  }
  return undefined;
}

function isKernelFolder(files: Image, folder: string, outerPath: string): boolean {
  const names = files.list(folder);
  const isNamed = VERSION.test(baseName(outerPath));
  const isSign = (name: string): boolean => LISTS.test(name) || (isNamed && (name === "kernel" || MODULE.test(name)));
  return names.some(isSign) && !names.some((name) => SOURCE.test(name));
}

/** In `modules` the name counts, as it does on the device. A copy elsewhere may have any name, so a module tells. */
async function versionOf(files: Image, folder: string, outerPath: string): Promise<string> {
  const name = baseName(outerPath);
  if (VERSION.test(name) && baseName(parentOf(outerPath)) === "modules") return name;
  const module = firstModule(files, childOf(folder, "kernel")) ?? firstModule(files, folder);
  const told = module && (await vermagicOf(files, module));
  if (told || VERSION.test(name)) return told || name;
  throw new Refusal(
    "no-kernel",
    `no module of ${files.name} tells its kernel's version`,
    "put the modules in a folder that is named after it",
  );
}

function firstModule(files: Image, folder: string): string | undefined {
  for (const name of files.list(folder)) {
    const path = childOf(folder, name);
    const type = files.lstat(path)?.type;
    const found = type === "folder" ? firstModule(files, path) : type === "file" && MODULE.test(name) && path;
    if (found) return found;
  }
  return undefined;
}

async function vermagicOf(files: Image, module: string): Promise<string | undefined> {
  const { bytes } = await unwrapAll(bare(bytesOf(files, module, files.describe(module))), files);
  const text = bytes.read(0, Math.min(bytes.size, LIMITS.moduleBytes)).toString("latin1");
  return /vermagic=(\d+\.\d[\w.+~-]{0,64})/.exec(text)?.[1];
}
