import { promisify } from "node:util";
import { gunzipSync, gzip } from "node:zlib";
import type { Image } from "../image/image.ts";
import { usesKmodloader } from "../modules/loader.ts";
import type { KernelOutcome } from "../plan/kernel.ts";
import { Refusal } from "../support/errors.ts";
import { LIMITS } from "../support/limits.ts";
import { hasInit } from "../system/init.ts";
import type { System } from "../system/system.ts";

/**
 * The lines that modules.alias had for the modules that went. Every prune of a system adds to it, because the watch is
 * mostly turned on afterwards, when nothing else has them. One file serves all kernels, as theirs are nearly the same.
 * The watch needs kmod, so OpenWrt is spared the file.
 */
export const REMOVED_ALIASES = "/var/lib/kmodtrim/removed-aliases.gz";

/** By module, its `alias PATTERN MODULE` lines as one text. */
export type AliasLines = Map<string, string>;

export function readRemovedAliases(image: Image): AliasLines {
  const bytes = image.read(REMOVED_ALIASES);
  if (!bytes) return new Map();
  try {
    return byModule(gunzipSync(bytes, { maxOutputLength: LIMITS.databaseBytes }).toString());
  } catch {
    const hint = "delete it; only kmodtrim hook enable --watch uses it";
    throw new Refusal("damaged-record", `${image.describe(REMOVED_ALIASES)} is damaged`, hint);
  }
}

/** The file's new content, if it gains anything. It is packed on another thread, so start this before other slow work. */
export function packRemovedAliases(system: System, kernels: readonly KernelOutcome[]): Promise<Buffer> | undefined {
  const { image } = system;
  const losing = kernels.filter(({ removed }) => removed.length > 0);
  if (losing.length === 0 || image.format.isInitramfs || !hasInit(system) || usesKmodloader(image)) return undefined;
  const stored = readRemovedAliases(image);
  let hasGained = false;
  for (const { catalog, removed } of losing) {
    const own = byModule(catalog.aliases.load());
    for (const { name } of removed) {
      const [before, lines] = [stored.get(name), own.get(name)];
      if (lines === undefined || lines === before) continue;
      const joined = before === undefined ? lines : [...new Set((before + lines).match(/.*\n/g))].join("");
      hasGained ||= joined !== before;
      stored.set(name, joined);
    }
  }
  return hasGained ? packAliases(stored) : undefined;
}

export function packAliases(aliases: AliasLines): Promise<Buffer> {
  const text = [...aliases.keys()].sort().map((name) => aliases.get(name));
  // This is half of all that a device gains. Level 5 is a tenth larger, and level 9 no smaller.
  return promisify(gzip)(text.join(""), { level: 8, chunkSize: 256 * 1024 });
}

export function byModule(text: string): AliasLines {
  const modules: AliasLines = new Map();
  // modprobe.d has no way to write a space in a pattern, as in `platform:Fixed MDIO bus`.
  const spaceless = text.replace(
    /^alias (\S* .*) (\S+)$/gm,
    (_, pattern: string, name: string) => `alias ${pattern.replaceAll(" ", "?")} ${name}`,
  );
  for (const [lines, name = ""] of spaceless.matchAll(/^alias \S+ (\S+)\n(?:alias \S+ \1\n)*/gm))
    modules.set(name, (modules.get(name) ?? "") + lines);
  return modules;
}
