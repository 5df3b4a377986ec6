import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";

const PACKAGE_FOLDER = findPackageFolder();

/** A file that ships with kmodtrim, such as `templates/...`, whether this runs from src/ or from dist/. */
export function assetPath(relative: string): string {
  return join(PACKAGE_FOLDER, relative);
}

function findPackageFolder(): string {
  let root = import.meta.dirname;
  while (root !== "/" && !existsSync(join(root, "package.json"))) root = dirname(root);
  return root;
}

export function readAsset(relative: string): string {
  return readFileSync(assetPath(relative), "utf8");
}
