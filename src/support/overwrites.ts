import { fstatSync, lstatSync, readlinkSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { UsageError } from "./errors.ts";
import { LIMITS } from "./limits.ts";

/** A path of the host, with the flag or argument that names it. `-` is standard input or output. */
export interface NamedFile {
  by: string;
  path: string | undefined;
}

/** Refuses an output that is an input or another output, by any name or link, or a file of an input folder. */
export function refuseOverwrites(inputs: readonly NamedFile[], outputs: readonly NamedFile[]): void {
  for (const [index, { by, path }] of outputs.entries()) {
    const written = path === "-" ? undefined : identityOf(path);
    if (path === undefined || written === undefined) continue;
    const earlier = outputs.slice(0, index).filter((output) => output.path !== "-");
    const other = [...inputs, ...earlier].find((file) => identityOf(file.path) === written || holds(file.path, path));
    if (other) throw new UsageError(`${by} ${path} would overwrite ${other.by} ${other.path}`, "name another file");
  }
}

/** The same for every name of one file, also before it exists. A device or a pipe loses nothing, and has none. */
function identityOf(path: string | undefined): string | undefined {
  if (!path) return undefined;
  const stats = path === "-" ? fstatSync(0) : statSync(path, { throwIfNoEntry: false });
  if (stats) return stats.isFile() || stats.isBlockDevice() ? `${stats.dev} ${stats.ino}` : undefined;
  let target = path;
  for (let links = 0; links < LIMITS.linkDepth && lstatSync(target, { throwIfNoEntry: false }); links++)
    target = resolve(realpathSync(dirname(target)), readlinkSync(target));
  const hasFolder = statSync(dirname(target), { throwIfNoEntry: false });
  return hasFolder && join(realpathSync(dirname(target)), basename(target));
}

/** A page or a lock may be an earlier run's. Every path of a running system lies in `/`, so that folder is no sign. */
function holds(folder: string | undefined, path: string): boolean {
  if (!folder || folder === "-" || /\.(html?|lock)$/.test(path) || !statSync(path, { throwIfNoEntry: false }))
    return false;
  return (
    statSync(folder, { throwIfNoEntry: false })?.isDirectory() === true &&
    realpathSync(path).startsWith(`${realpathSync(folder)}/`)
  );
}
