import type { Image } from "../image/image.ts";
import { continuedLines } from "../syntax/lines.ts";
import { configFiles } from "./config-files.ts";
import { filesBelow, type Kernel, type ModuleFile, moduleFiles } from "./kernels.ts";

interface DepmodLine {
  /** The file of depmod.d. */
  from: string;
  words: string[];
}

export function depmodLines(image: Image): DepmodLine[] {
  return configFiles(image, "depmod.d").flatMap(({ path, text }) =>
    continuedLines(text).map((line) => ({ from: path, words: line.text.split(/\s+/) })),
  );
}

/** The folders that `external` lines add to a kernel's, each with the file that names it. The first ranks highest. */
export function externalFolders(lines: readonly DepmodLine[], { version }: Kernel): Map<string, string> {
  const folders = new Map<string, string>();
  for (const { from, words } of lines) {
    const [command, versions = "", written = ""] = words;
    const folder = written.replace(/\/+/g, "/").replace(/\/$/, "");
    // A folder with `..` in it would be staged outside the staging folder.
    const isPlain = folder.startsWith("/") && !/\/\.\.?(\/|$)/.test(folder);
    if (command === "external" && isPlain && matchesVersion(versions, version)) folders.set(folder, from);
  }
  return folders;
}

function matchesVersion(expression: string, version: string): boolean {
  try {
    return expression === "*" || new RegExp(expression).test(version);
  } catch {
    // depmod takes a broken expression for one that doesn't match.
    return false;
  }
}

/** The module files that belong in the index: the kernel's and the external ones, less the folders that are excluded. */
export function indexableFiles(image: Image, kernel: Kernel): ModuleFile[] {
  const lines = depmodLines(image);
  const files = moduleFiles(image, kernel);
  for (const [folder, namedIn] of externalFolders(lines, kernel)) {
    const known = new Set(files.map(({ file }) => file));
    for (const module of filesBelow(image, image.realPath(folder)))
      if (!known.has(module.file)) files.push({ ...module, path: `${folder}/${module.path}`, namedIn });
  }
  const excluded = lines.flatMap(({ words: [command, ...names] }) => (command === "exclude" ? names : []));
  return excluded.length === 0
    ? files
    : files.filter(({ path }) => !excluded.some((name) => `/${path}`.includes(`/${name}/`)));
}
