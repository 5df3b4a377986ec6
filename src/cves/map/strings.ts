import type { Elf } from "../../modules/elf.ts";
import { definedFunctions } from "../../modules/symbols.ts";
import { baseName } from "../../support/file-names.ts";
import { remembered } from "../../support/remembered.ts";
import { VMLINUX } from "../core/result.ts";
import { type Binary, MapBuilder, type SourceMap } from "./binary.ts";
import type { KernelImage } from "./kernel-image.ts";
import { namedFiles } from "./named-files.ts";

/** What a module with no line tables still shows of its source. */
export interface Signs {
  named: Map<string, boolean>;
  functions: string[];
}

export interface StockModule extends Binary {
  /** Where the kernel's build made it, such as `fs/xfs/xfs`. */
  stem: string;
  signs: Signs;
}

/** Every module has these. */
const ENTRY_POINT = /(init|cleanup)_module$/;

export function signsOf(elf: Elf, bytes: Buffer): Signs {
  return { named: namedFiles(bytes), functions: definedFunctions(elf).filter((name) => !ENTRY_POINT.test(name)) };
}

/** `fs/xfs/xfs` for a path in a kernel's folder, as modules.order has it or as it is installed. */
export const stemOf = (path: string): string | undefined => /(?:^|\/)kernel\/(.+)\.ko(?:\.\w+)?$/.exec(path)?.[1];

/** `drivers/net/` for `drivers/net/usb/asix`, and `fs/` for `fs/mbcache`. */
export const subsystemOf = (stem: string): string => `${stem.split("/").slice(0, -1).slice(0, 2).join("/")}/`;

/**
 * Ties files to the modules of one kernel by positive evidence alone: a path in a module's strings, or the module's own
 * path. That a module doesn't name a file shows nothing, so headers, which any module may include, are left out.
 */
export function stringsMap(
  modules: readonly StockModule[],
  builtIn: readonly string[],
  kernel?: KernelImage,
): SourceMap {
  const map = new MapBuilder();
  const kinOf = kinAmong(modules);
  for (const module of modules) {
    const { signs, stem, ...binary } = module;
    // A name with no folder, as a symbol table has, is of the module's own folder.
    const mentioned = Array.from(signs.named.keys(), (path) =>
      path.includes("/") ? path : `${folderOf(module)}${path}`,
    );
    map.add(binary, claimsOf(module), [...mentioned, ...kinOf(module).flatMap(claimsOf)]);
  }
  const { release, banner, files = [] } = kernel ?? {};
  const own = builtIn.flatMap((path) => stemOf(path)?.concat(".c") ?? []);
  map.add({ name: VMLINUX, id: "", machine: 0, release, banner }, [...files, ...own]);
  return map.finish();
}

const folderOf = ({ stem }: StockModule): string => stem.slice(0, stem.lastIndexOf("/") + 1);

function claimsOf({ stem, signs }: StockModule): string[] {
  // A file of another subsystem is more likely spoken of than compiled in.
  const subsystem = `/${subsystemOf(stem)}`;
  const paths = [...signs.named].flatMap(([path, isAlone]) => (isAlone && `/${path}`.includes(subsystem) ? path : []));
  const own = `${baseName(stem)}.c`;
  // A module of several files has none of its own name, and a record with that name is of another version's layout.
  const isOfSeveral = !signs.named.has(own) && paths.some((path) => baseName(path) !== own && !path.endsWith(".mod.c"));
  return isOfSeveral ? paths : [...paths, `${stem}.c`];
}

/**
 * Gives the modules of its own folder whose code a module may have. One file may be compiled into two modules, and be
 * named by only one. And when `a` is split, `a-core` gets most of what was in a.c.
 */
function kinAmong(modules: readonly StockModule[]): (module: StockModule) => StockModule[] {
  const definers = new Map<string, StockModule[]>();
  const byFolder = new Map<string, StockModule[]>();
  for (const module of modules) {
    remembered(byFolder, folderOf(module), () => []).push(module);
    for (const name of new Set(module.signs.functions)) remembered(definers, name, () => []).push(module);
  }
  // A name that other folders have too is that of an inline function, or a common word.
  const counts = new Map<StockModule, Map<StockModule, number>>();
  for (const sharing of definers.values()) {
    if (!sharing.every((module) => folderOf(module) === folderOf(sharing[0] ?? module))) continue;
    for (const module of sharing) {
      const own = remembered(counts, module, () => new Map<StockModule, number>());
      for (const other of sharing) own.set(other, (own.get(other) ?? 0) + 1);
    }
  }
  const shared = (a: StockModule, b: StockModule): number => counts.get(a)?.get(b) ?? 0;
  const isAlike = (a: StockModule, b: StockModule): boolean =>
    shared(a, b) > 1 && 2 * shared(a, b) >= Math.min(shared(a, a), shared(b, b));
  const isSplitFrom = (part: StockModule, { name }: StockModule): boolean =>
    part.name.startsWith(name) && /^_?(core|common|lib|base)$/.test(part.name.slice(name.length));
  return (module) =>
    (byFolder.get(folderOf(module)) ?? []).filter(
      (other) => other !== module && (isAlike(module, other) || isSplitFrom(module, other)),
    );
}
