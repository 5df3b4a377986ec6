import { realpathSync, statSync } from "node:fs";
import { basename } from "node:path";
import { directoryImage } from "../image/formats/directory/storage.ts";
import { openPackageDatabase } from "../packages/index.ts";
import { SELECTION_FILE } from "../selection/stored.ts";
import { UsageError } from "../support/errors.ts";

const IN_A_ROOT = /^(.*?)(?:\/usr)?\/lib\/modules(?:\/([^/]+))?$/;
const ROOT_MARKS = ["/etc/os-release", "/etc/passwd", "/etc/fstab", "/sbin/init", SELECTION_FILE];

/**
 * A kernel's folder that lies in a root stands for that root with `--kernel`. Taken by itself, it would be changed
 * past the root's configuration, stored selection, package database and locks.
 */
export function widenToRoot<Options extends object>(source: string, options: Options): [string, Options] {
  const [, top, kernel] = IN_A_ROOT.exec(placeOf(source)) ?? [];
  if (top === undefined || (top !== "" && !isRoot(top))) return [source, options];
  const asked = "kernel" in options ? options.kernel : undefined;
  if (kernel && asked && asked !== kernel)
    throw new UsageError(`${source} is the folder of kernel ${kernel}`, "leave out --kernel");
  return [top || "/", kernel ? { ...options, kernel } : options];
}

/** The real path of a folder, or the running machine's name for it, which may be a link or another mount of it. */
function placeOf(source: string): string {
  const own = identityOf(source);
  if (source === "-" || own === undefined) return "";
  const real = realpathSync(source);
  return ["/lib/modules", `/lib/modules/${basename(real)}`].find((path) => identityOf(path) === own) ?? real;
}

function identityOf(path: string): string | undefined {
  const stats = statSync(path, { throwIfNoEntry: false, bigint: true });
  return stats?.isDirectory() ? `${stats.dev} ${stats.ino}` : undefined;
}

function isRoot(folder: string): boolean {
  const image = directoryImage(folder);
  return ROOT_MARKS.some((path) => image.lstat(path)) || openPackageDatabase(image).owners("/modules/").size > 0;
}
