import type { Image } from "../../image/image.ts";
import { moduleFolders } from "../../modules/kernels.ts";
import { readKeptList, writeKeptList } from "../../selection/kept-list.ts";
import { readAsset } from "../../support/assets.ts";
import { baseName } from "../../support/file-names.ts";
import { HERE } from "../boot/agent.ts";

/** The kernel takes a filter of less than a page. */
const FILTER_BYTES = 4000;

/** Notes in `copy` what makes its boot a learning one, which also shows what becomes of `programs`. */
export function installWatching(copy: Image, programs: readonly string[]): void {
  liftBlock(copy);
  copy.write(`${HERE}/learn.sh`, readAsset("templates/boot/learn.sh"));
  copy.write(`${HERE}/programs`, programs.map((path) => `${path}\n`).join(""));
  const scripts = programs.filter((path) => copy.stat(path)?.type === "file" && copy.head(path, 4) !== "\x7fELF");
  const names = scripts.flatMap((path) => [path, copy.realPath(path)]).map(baseName);
  copy.write(`${HERE}/scripts`, names.length > 0 ? `${nameFilter(names)}\n` : "");
}

/** An earlier prune with `--mode block` left the files there, so the whole image can still be booted. */
function liftBlock(copy: Image): void {
  const list = readKeptList(copy);
  if (list) writeKeptList(copy, { ...list, spared: moduleFolders(copy).kernels.map(({ version }) => version) });
}

/**
 * `python3 app.py` shows only in that the file is opened, and a boot opens too many files to trace them all. Python may
 * open a module's compiled form instead. With many names, their ends have to do.
 */
function nameFilter(names: readonly string[], length = 40): string {
  const globs = names.map((name) => `*${name.replace(/[^\w.-]+/g, "*").slice(-length)}`);
  const compiled = names.includes("__main__.py") ? ["*/__main__.*.pyc"] : [];
  const filter = Array.from(new Set([...globs, ...compiled]), (glob) => `name ~ "${glob}"`).join(" || ");
  return filter.length <= FILTER_BYTES || length === 1 ? filter : nameFilter(names, length - 1);
}
