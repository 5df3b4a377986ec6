import { baseName } from "../support/file-names.ts";

export const MODULE_FILE = /\.ko(\.(gz|xz|zst))?$/;

/** The loaded name for a name with dashes, a file name or a path. As in kmod, it ends at the first dot. */
export function moduleName(written: string): string {
  const file = baseName(written);
  const dot = file.indexOf(".");
  return (dot < 0 ? file : file.slice(0, dot)).replaceAll("-", "_");
}

export function isModuleName(text: string): boolean {
  return /^[\w][\w+-]*$/.test(text);
}

/** Whether `text` names one module, by its name, its file name or its path. */
export function namesOneModule(text: string): boolean {
  return !/[*?[{:\s]/.test(text) && isModuleName(baseName(text).replace(MODULE_FILE, ""));
}

/** kmod takes `-` and `_` for the same in an alias, except within a range such as `[0-9]`. */
export function normalAlias(alias: string): string {
  if (!alias.includes("-")) return alias;
  return alias.includes("[")
    ? alias.replace(/\[[^\]]*\]|-/g, (part) => (part === "-" ? "_" : part))
    : alias.replaceAll("-", "_");
}
