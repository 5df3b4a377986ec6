import { mkdirSync, renameSync, rmSync, statSync } from "node:fs";
import { directoryImage } from "../image/formats/directory/storage.ts";
import type { Image } from "../image/image.ts";
import { withImage } from "../image/open.ts";
import { reindex } from "../modules/depmod.ts";
import { type Kernel, type ModuleFile, moduleFolders } from "../modules/kernels.ts";
import { baseName, fsPath, parentOf } from "../support/file-names.ts";
import { MODULE_ROOTS } from "../support/module-roots.ts";
import type { Warn } from "../support/warnings.ts";

/**
 * A new kernel's initramfs is built while dpkg still runs, and must not get the modules that will go. But a package
 * that dpkg configures later may yet need one of them. So until the prune they lie in this folder of their kernel,
 * under names that are no modules to depmod or an initramfs builder: `kernel/fs/a.ko` as `kernel%fs%a.ko.aside`.
 */
const FOLDER = "kmodtrim-aside";
const ENDING = ".aside";
const LONGEST_NAME = 255;

/** Where an entry of a root folder is on the host. A link is not followed. */
function hostPath(image: Image, path: string): string | Buffer {
  return fsPath(`${image.hostFile(parentOf(path))}/${baseName(path)}`);
}

/** Moves modules out of sight at once, which takes no room. `image` must be a folder, and is out of date afterwards. */
export function setAside(image: Image, { folder }: Kernel, modules: readonly ModuleFile[]): void {
  for (const { path, file } of modules) {
    const name = path.replaceAll("/", "%") + ENDING;
    if (file !== `${folder}/${path}` || path.includes("%") || Buffer.byteLength(name) > LONGEST_NAME) continue;
    mkdirSync(hostPath(image, `${folder}/${FOLDER}`), { recursive: true });
    renameSync(hostPath(image, file), hostPath(image, `${folder}/${FOLDER}/${name}`));
  }
}

/** Brings back whatever lies aside in a root, so that a command sees whole kernels. Only a folder can have any. */
export async function putBack(root: string, warn: Warn): Promise<void> {
  if (root === "-" || !statSync(root, { throwIfNoEntry: false })?.isDirectory()) return;
  const glance = directoryImage(root);
  if (!MODULE_ROOTS.some((top) => glance.list(top).some((version) => hasAside(glance, `${top}/${version}`)))) return;

  const returned = await withImage(root, { write: true, warn }, async (image) => {
    const { kernels, leftovers } = moduleFolders(image);
    const waiting = kernels.filter(({ folder }) => hasAside(image, folder));
    for (const kernel of waiting) moveBack(image, kernel);
    // What remains belongs to a kernel that was purged or unpacked again meanwhile.
    for (const { folder } of [...waiting, ...leftovers])
      rmSync(hostPath(image, `${folder}/${FOLDER}`), { recursive: true, force: true });
    return waiting;
  });
  await withImage(root, { write: true, warn }, async (image) => {
    for (const kernel of returned) await reindex(image, kernel);
    await image.commit();
  });
}

function hasAside(image: Image, folder: string): boolean {
  return image.lstat(`${folder}/${FOLDER}`)?.type === "folder";
}

function moveBack(image: Image, { folder }: Kernel): void {
  for (const name of image.list(`${folder}/${FOLDER}`).filter((each) => each.endsWith(ENDING))) {
    const file = `${folder}/${name.slice(0, -ENDING.length).replaceAll("%", "/")}`;
    // dpkg removes the folders of a package that goes, and with them the place of its modules.
    const hasPlace = image.locate(file) === file && image.stat(parentOf(file))?.type === "folder";
    if (hasPlace && !image.lstat(file))
      renameSync(hostPath(image, `${folder}/${FOLDER}/${name}`), hostPath(image, file));
  }
}
