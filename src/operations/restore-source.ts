import type { Image, Part } from "../image/image.ts";
import { moduleFiles, moduleFolders } from "../modules/kernels.ts";
import { withPackageOrImage } from "../packages/files.ts";
import { UsageError } from "../support/errors.ts";
import { LIMITS } from "../support/limits.ts";
import type { Warn } from "../support/warnings.ts";
import type { Source } from "../trees/restore.ts";

interface Opened {
  image: Image;
  packageName: string;
  builtWith?: object;
}

/** What a restore takes or compares. */
const OF_A_KERNEL = /\/lib\/modules\/|\.dtbo?$|^\/boot\/vmlinuz-/;

/** Opens what `--from` names: an image, or the packages of a kernel, which are seen as one. */
export function withSource<T>(
  paths: readonly string[],
  { tag, platform, warn }: Part & { warn: Warn },
  use: (source: Source) => Promise<T>,
): Promise<T> {
  const name = paths.length > 3 ? `${paths[0]} with ${paths.length - 1} more packages` : paths.join(" with ");
  const open = ([path, ...rest]: readonly string[], opened: Opened[]): Promise<T> =>
    path === undefined
      ? use({ ...combined(opened), name })
      : withPackageOrImage(path, { tag, platform, warn }, ({ image, name: packageName, builtWith }) => {
          if (packageName !== undefined) return open(rest, [...opened, { image, packageName, builtWith }]);
          if (paths.length === 1) return use({ image, name });
          throw new UsageError(
            `${path} is no package, and only those can be combined`,
            "give --from one image, or packages",
          );
        });
  return open(paths, []);
}

export function moduleCount(image: Image): number {
  return moduleFolders(image).kernels.flatMap((kernel) => moduleFiles(image, kernel)).length;
}

/** The other packages' files join those of the one with most modules, in memory: it is never committed. */
function combined(packages: readonly Opened[]): Omit<Source, "name"> {
  const [main, ...others] = packages.toSorted((a, b) => moduleCount(b.image) - moduleCount(a.image));
  const { image, packageName } = main as Opened;
  const owners = new Map<string, string>();
  const top = image.stat("/lib/modules") ? "/lib/modules/" : "/usr/lib/modules/";
  for (const other of others) {
    for (const [path, { type, mode, target }] of other.image.walk("/")) {
      const to = path.replace(/^(\/usr)?\/lib\/modules\//, top);
      if (type === "folder" || !OF_A_KERNEL.test(path) || image.lstat(to)) continue;
      if (target !== undefined) image.symlink(to, target);
      else if (type === "file") image.write(to, other.image.read(path, LIMITS.databaseBytes) as Buffer, mode);
      owners.set(to, other.packageName);
    }
  }
  const builtWith = packages.flatMap((each) => Object.entries(each.builtWith ?? {}));
  return { image, packageOf: (path) => owners.get(path) ?? packageName, builtWith };
}
