import { kernelOptions, listedModules } from "../modules/kernels.ts";
import { sortedSet } from "../support/text.ts";
import { versionInName } from "../system/initramfs-files.ts";
import type { Copy, Holdings } from "./holdings.ts";
import type { HeldKernel } from "./knowledge.ts";

/** What else the image says of a kernel. */
export interface FoundKernel extends HeldKernel {
  /** The start of its configuration. */
  config?: string;
  /** The files that may hold any of its modules. Each cause completes "the file ...". */
  unread: Holdings["unread"];
}

/** Every kernel that the image holds anything of, even if that is only an initramfs that was left behind. */
export function kernelsIn({ trees, copies, kernelImages, unread }: Holdings): FoundKernel[] {
  const folders = trees.flatMap(({ image, kernels }) => kernels.map((kernel) => ({ image, kernel })));
  // A kernel's folder may be named otherwise than the kernel names itself.
  const folderOf = (release: string): string =>
    folders.some(({ kernel }) => kernel.version === release)
      ? release
      : (copies.find(({ binary, version }) => version && binary?.release === release)?.version ?? release);
  const versions = sortedSet([
    ...folders.map(({ kernel }) => kernel.version),
    ...kernelImages.map(({ release }) => folderOf(release)),
  ]);
  const releases = new Map(
    sortedSet(copies.map(({ binary }) => binary?.release ?? "")).map((each) => [each, folderOf(each)]),
  );
  /** A module in no kernel's folder counts for all, unless it is plainly of one, here or in a root inside this one. */
  const isOf = ({ version: folder, binary, file }: Copy, version: string): boolean => {
    const built = releases.get(binary?.release ?? "") as string;
    if (folder === version || built === version) return true;
    return folder === undefined && !versions.includes(built) && !file.includes(`/lib/modules/${built}/`);
  };

  return versions.map((version) => {
    const own = folders.filter(({ kernel }) => kernel.version === version);
    const listed = (list: "modules.order" | "modules.builtin"): Map<string, string> =>
      new Map(own.flatMap(({ image, kernel }) => [...listedModules(image, kernel, list)]));
    const image = own[0]?.image ?? trees[0]?.image;
    const options = image && kernelOptions(image, own[0]?.kernel ?? { version, folder: `/lib/modules/${version}` });
    const images = kernelImages.filter(({ release }) => folderOf(release) === version);
    const builtInArchive = options?.get("CONFIG_INITRAMFS_SOURCE")
      ? [{ path: images[0]?.path ?? `kernel ${version}`, cause: "has an initramfs built in, which is not read" }]
      : [];
    return {
      version,
      copies: copies.filter((copy) => isOf(copy, version)),
      images,
      shipped: [...listed("modules.order").keys()],
      builtIn: [...listed("modules.builtin").values()],
      config: options?.heading,
      unread: [
        ...unread.filter(({ path }) => (versionInName(path, versions) ?? version) === version),
        ...builtInArchive,
      ],
    };
  });
}
