import { BOOT_POINTS } from "../image/formats/disk/declared.ts";
import type { Image } from "../image/image.ts";
import { readModules } from "../modules/contents.ts";
import { Elf } from "../modules/elf.ts";
import { type Kernel, moduleFolders } from "../modules/kernels.ts";
import { moduleName } from "../modules/names.ts";
import { baseName, childOf } from "../support/file-names.ts";
import { withProgress } from "../support/progress.ts";
import { byText, someOf } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";
import { placeText } from "../syntax/lines.ts";
import { attempt } from "../system/added-files.ts";
import type { System } from "../system/system.ts";
import { mayBeBootFile, readBootFile } from "./boot-files.ts";
import { type Binary, identify } from "./map/binary.ts";
import { type KernelImage, readKernelImage } from "./map/kernel-image.ts";
import { type Signs, signsOf } from "./map/strings.ts";

/** A tree of files: the image itself, or an initramfs or a filesystem in one of its files. */
export interface Tree {
  image: Image;
  /** The file of the outermost image that it lies in. Absent for that image itself. */
  path?: string;
  kernels: Kernel[];
}

/** One file that is a module. */
export interface Copy {
  tree: Tree;
  file: string;
  /** The kernel whose folder it lies in. */
  version?: string;
  /** What its file is called. A module that can't be read has no more than that. */
  name: string;
  binary?: Binary;
  /** Read only for a build that no map has. */
  signs?: Signs;
}

/** All the kernel code in an image, wherever it lies. */
export interface Holdings {
  trees: Tree[];
  copies: Copy[];
  kernelImages: (KernelImage & { path: string })[];
  /** Files that may hold any module. Each cause completes "the file ...". */
  unread: { path: string; cause: string }[];
}

/** dpkg's diversions and leftovers, and the modules that wait for a prune, have a further ending. */
const MODULE_LIKE = /\.ko(\.[^/]*)?$/;
const KERNEL_PLACE = /^\/(boot|efi|(usr\/)?lib\/modules|var\/lib\/kdump)(\/|$)(?!.*lost\+found$)/;
const NO_FILES = /^\/(dev|proc|sys)$/;
/** An initramfs may hold a squashfs, and a unified kernel image the initramfs. */
const MOST_DEPTH = 3;
const NOT_COUNTED = ", so no module in it counts; name the whole disk image";

/** `isKnown` tells the build IDs that a map has. */
export async function readHoldings(system: System, isKnown: (id: string) => boolean, warn: Warn): Promise<Holdings> {
  const { image } = system;
  const holdings: Holdings = { trees: [], copies: [], kernelImages: [], unread: [] };
  const { kernel: bundled } = image.bundled ?? {};
  const own = bundled && (await readKernelImage(bundled.whole(), warn));
  if (own) holdings.kernelImages.push({ ...own, path: ".linux" });

  const search = async (tree: Tree, loaded: ReadonlySet<string>, depth: number): Promise<void> => {
    holdings.trees.push(tree);
    const { files, closed } = filesOf(tree.image);
    const passed = closed.filter((folder) => !KERNEL_PLACE.test(folder)).map((folder) => tree.image.describe(folder));
    for (const path of closed.filter((folder) => KERNEL_PLACE.test(folder)))
      holdings.unread.push({ path, cause: "may not be read by this user" });
    if (passed.length > 0)
      warn(
        "partly-read",
        `these may not be read, so no module in them counts: ${someOf(passed, 4)}; run as their owner`,
      );
    const modules = files.filter((file) => MODULE_LIKE.test(file));
    const others = new Set([...files.filter((file) => !MODULE_LIKE.test(file) && mayBeBootFile(file)), ...loaded]);
    holdings.copies.push(...(await readCopies(tree, modules, isKnown)));
    for (const file of [...others].filter((each) => tree.image.lstat(each)?.type === "file")) {
      const path = tree.path ?? file;
      const { kernel, inner, unread } = await readBootFile(tree.image, file, loaded.has(file), warn);
      if (kernel) holdings.kernelImages.push({ ...kernel, path });
      if (unread) holdings.unread.push({ path, cause: path === file ? unread : `holds ${file}, which ${unread}` });
      for (const each of inner) {
        if (depth === MOST_DEPTH) holdings.unread.push({ path, cause: "holds archives in archives, too deep to read" });
        else await search({ image: each, path, kernels: moduleFolders(each).kernels }, new Set(), depth + 1);
      }
    }
  };
  await search({ image, kernels: moduleFolders(image).kernels }, loadedFiles(system, warn), 0);
  return holdings;
}

/** What the boot loaders load as an initramfs, and what a link of such a name leads to. */
function loadedFiles(system: System, warn: Warn): Set<string> {
  const { image } = system;
  const named = image.format.isInitramfs ? [] : system.bootSetups().flatMap(({ initramfs }) => initramfs);
  const isAway = (point: string): boolean => BOOT_POINTS.includes(point) && image.list(point).length === 0;
  for (const { target } of image.raw?.partition === undefined ? system.fstab() : [])
    if (isAway(target)) warn("cves-unread", `/etc/fstab mounts ${target}, which is not in the image${NOT_COUNTED}`);
  for (const { name, place } of named.filter(({ paths }) => paths.length === 0)) {
    warn("cves-unread", `${placeText(place)} names the initramfs ${name}, which is not in the image${NOT_COUNTED}`);
  }
  const links = ["", "/boot"].flatMap((folder) =>
    image.list(folder || "/").flatMap((name) => (/^u?init(rd|ramfs)/i.test(name) ? `${folder}/${name}` : [])),
  );
  const targets = links.filter((path) => image.lstat(path)?.type === "link");
  return new Set([...named.flatMap(({ paths }) => paths), ...targets].map((path) => image.realPath(path)));
}

/** All that is no folder. A linked folder is found where it lies. */
function filesOf(image: Image): { files: string[]; closed: string[] } {
  const [folders, files, unread]: [string[], string[], Set<string>] = [["/"], [], new Set()];
  for (const folder of folders) {
    for (const [name, isFolder] of attempt(unread, folder, () => image.namesIn(folder)) ?? []) {
      const path = childOf(folder, name);
      if (!NO_FILES.test(path)) (isFolder ? folders : files).push(path);
    }
  }
  return { files, closed: [...unread] };
}

async function readCopies(tree: Tree, paths: string[], isKnown: (id: string) => boolean): Promise<Copy[]> {
  const { image, kernels } = tree;
  const copyAt = (file: string): Copy => {
    const folder = kernels.find((kernel) => file.startsWith(`${kernel.folder}/`));
    return { tree, file, version: folder?.version, name: moduleName(baseName(file).replace(/^.*%/, "")) };
  };
  const copies: Copy[] = [];
  const files = paths.filter((path) => image.stat(path)?.type === "file");
  const visit = (file: string, bytes: Buffer): void => {
    const elf = new Elf(bytes, image.describe(file));
    const binary = identify(elf, file);
    copies.push({ ...copyAt(file), binary, signs: isKnown(binary.id) ? undefined : signsOf(elf, bytes) });
  };
  // Outside the kernels' folders, what can't be read is more likely a document in Korean.
  const onRefusal = (file: string): void =>
    void (/\/modules\/|\.ko\.(xz|zst)$/.test(file) && copies.push(copyAt(file)));
  await withProgress(`reading the modules of ${image.name}`, () => readModules(image, files, visit, onRefusal));
  return copies.sort((a, b) => byText(a.file, b.file));
}
