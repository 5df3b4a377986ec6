import type { Image } from "../image/image.ts";
import { readModuleFile } from "./contents.ts";
import { type Kernel, listedModules, moduleFiles } from "./kernels.ts";

export interface KernelInImage {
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
    ...["modules.builtin", "modules.builtin.modinfo", ...common].map((path) => `${kernel.folder}/${path}`),
  ];
  const [ours, theirs] = [filesOf(a), filesOf(b)];
  return ours.find((file, index) => {
    const other = theirs[index] as string;
    return (
      a.image.stat(file) && b.image.stat(other) && !readModuleFile(a.image, file).equals(readModuleFile(b.image, other))
    );
  });
}
