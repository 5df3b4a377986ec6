import { baseName } from "../support/file-names.ts";

export const MODULE_FILE = /\.ko(\.(gz|xz|zst))?$/;

/** The loaded name for a name with dashes, a file name or a path. As in kmod, it ends at the first dot. */
export function moduleName(written: string): string {
  return nameOfFile(written.includes("/") ? baseName(written) : written);
}

/** The same for thousands of paths, which a few passes over one text do far sooner. None may have a line end. */
export function moduleNames(paths: readonly string[]): string[] {
  if (paths.length === 0) return [];
  return paths
    .join("\n")
    .replace(/^.*\/|\..*/gm, "")
    .replace(/-/g, "_")
    .split("\n");
}

/** The same for a name that is known to have no folders. */
export function nameOfFile(file: string): string {
  const dot = file.indexOf(".");
  const stem = dot < 0 ? file : file.slice(0, dot);
  return stem.includes("-") ? stem.replaceAll("-", "_") : stem;
}

export function isModuleName(text: string): boolean {
  return /^[\w][\w+-]*$/.test(text);
}

/** Whether `text` names one module: by its name, or by its file with or without the folders. */
export function namesOneModule(text: string): boolean {
  return endsInModuleName(text) && !isPlainPath(text);
}

/** For a list in which every entry is one module, so that a path needs no `.ko` to tell it from a folder. */
export function endsInModuleName(text: string): boolean {
  return !/[*?[{:\s]/.test(text) && isModuleName(baseName(text).replace(MODULE_FILE, ""));
}

/** A path such as `drivers/net/can`, which is a folder, or a module's file less its ending. */
export function isPlainPath(text: string): boolean {
  return text.includes("/") && !/[*?[{:]|\/$/.test(text) && !MODULE_FILE.test(text);
}

/** kmod takes `-` and `_` for the same in an alias, except within a range such as `[0-9]`. */
export function normalAlias(alias: string): string {
  if (!alias.includes("-")) return alias;
  return alias.includes("[")
    ? alias.replace(/\[[^\]]{0,256}\]|-/g, (part) => (part === "-" ? "_" : part))
    : alias.replaceAll("-", "_");
}

/** The names of the files that depmod writes. */
export const INDEX_FILE = /^modules\.((dep|alias|symbols)(\.bin)?|builtin(\.alias)?\.bin|softdep|weakdep|devname)$/;

/** A module's path without the ending of a compression. */
export function uncompressedName(path: string): string {
  return path.replace(/(?<=\.ko)\.\w+$/, "");
}
