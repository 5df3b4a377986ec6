import type { Image } from "../image/image.ts";
import { decodeName, encodeName } from "../support/file-names.ts";
import type { Kernel } from "./kernels.ts";
import { moduleName } from "./names.ts";

/**
 * A module's package forgets it, and OpenWrt's kernels have no modules.order. This file has what nothing else in the
 * image could then tell: that the module was there, and which package brings it back.
 */
const REMOVED_FILE = "/var/lib/kmodtrim/removed-modules";

const HEADER = "# kmodtrim removed-modules, format 1. Each line is a package, and a path that it had.";

export interface RemovedModule {
  owner: string;
  /** As the package spells it. */
  path: string;
}

export function readRemoved(image: Image): RemovedModule[] {
  const text = decodeName(image.read(REMOVED_FILE) ?? Buffer.alloc(0));
  return Array.from(text.matchAll(/^([^#\s]\S*) (\/.+?)\r?$/gm), ([, owner = "", path = ""]) => ({ owner, path }));
}

export function writeRemoved(image: Image, removed: readonly RemovedModule[]): void {
  const lines = [...new Set(removed.map(({ owner, path }) => `${owner} ${path}\n`))].sort();
  if (lines.length > 0) image.write(REMOVED_FILE, encodeName(`${HEADER}\n${lines.join("")}`));
  else image.remove(REMOVED_FILE);
}

/** Those of one kernel by name, each with its path in that kernel's folder. */
export function removedFrom(image: Image, { version }: Kernel): Map<string, string> {
  const paths = readRemoved(image).flatMap(({ path }) => path.split(`/modules/${version}/`)[1] ?? []);
  return new Map(paths.map((path) => [moduleName(path), path]));
}
