import type { Image } from "../image/image.ts";
import { step } from "../support/trace.ts";
import type { Warn } from "../support/warnings.ts";
import { AliasTable } from "./aliases.ts";
import { configFiles } from "./config-files.ts";
import { buildIndex, parseModulesDep } from "./depmod.ts";
import { type Kernel, listedModules, type ModuleFile } from "./kernels.ts";
import { type Modinfo, parseBuiltinModinfo, valuesOf } from "./modinfo.ts";
import { type ModprobeConfig, parseModprobeConfig } from "./modprobe-config.ts";
import { moduleName } from "./names.ts";
import { indexableFiles } from "./reindex.ts";

/** All that modprobe on the device would know about one kernel. */
export interface Catalog extends Kernel {
  /** By name: the files that modprobe would load. */
  modules: Map<string, ModuleFile>;
  /** Files that lose to another of the same name. */
  shadowed: ModuleFile[];
  /** The modules that `name` can't be loaded without, direct or not. */
  dependencies(name: string): string[];
  /** Built-in modules, each with the path that it would have. */
  builtin: Map<string, string>;
  builtinInfo: Map<string, Modinfo>;
  /** What the kernel was built with, pruned since or not: each name with its path. */
  shipped: Map<string, string>;
  aliases: AliasTable;
  builtinAliases: AliasTable;
  symbols: AliasTable;
  /** The image's modprobe.d. */
  config: ModprobeConfig;
  /** Whether the image's index disagreed with its files, so that this comes from a new one. */
  wasStale: boolean;
}

export function loadCatalog(image: Image, kernel: Kernel, warn: Warn): Promise<Catalog> {
  return step(`listing the modules of ${kernel.version}`, () => readCatalog(image, kernel, warn));
}

async function readCatalog(image: Image, kernel: Kernel, warn: Warn): Promise<Catalog> {
  const files = indexableFiles(image, kernel);
  const stored = (name: string): Buffer | undefined => image.read(`${kernel.folder}/${name}`);
  const storedDep = parseModulesDep(stored("modules.dep"));
  const hasAliases = image.stat(`${kernel.folder}/modules.alias`) !== undefined;
  const wasStale = !(hasAliases && (await matchesDisk(image, kernel, files, storedDep)));
  const rebuilt = wasStale ? await buildIndex(image, kernel, files) : undefined;
  const indexText = (name: string): string => (rebuilt ? rebuilt.get(name) : stored(name))?.toString() ?? "";
  const dep = rebuilt ? parseModulesDep(rebuilt.get("modules.dep")) : storedDep;

  const modules = new Map(files.filter(({ path }) => dep.has(path)).map((file) => [file.name, file]));
  const builtinInfo = parseBuiltinModinfo(stored("modules.builtin.modinfo")?.toString() ?? "");
  const builtinAliasLines = (): string =>
    [...builtinInfo]
      .flatMap(([name, info]) => valuesOf(info, "alias").map((alias) => `alias ${alias} ${name}\n`))
      .join("");
  return {
    ...kernel,
    modules,
    shadowed: files.filter(({ path }) => !dep.has(path)),
    dependencies: (name) => (dep.get(modules.get(name)?.path ?? "")?.match(/\S+/g) ?? []).map(moduleName),
    builtin: listedModules(image, kernel, "modules.builtin"),
    builtinInfo,
    shipped: listedModules(image, kernel, "modules.order"),
    aliases: new AliasTable(() => indexText("modules.alias")),
    builtinAliases: new AliasTable(builtinAliasLines),
    symbols: new AliasTable(() => indexText("modules.symbols")),
    config: parseModprobeConfig(
      [
        // kmod 30 reads `.alias` files too, which its manual leaves out.
        ...configFiles(image, "modprobe.d", [".conf", ".alias"]),
        ...["modules.softdep", "modules.weakdep"].map((name) => ({ path: name, text: indexText(name) })),
      ],
      warn,
    ),
    wasStale,
  };
}

/** Indexing a whole kernel takes seconds, so the image's index is trusted when it lists exactly what is there. */
async function matchesDisk(
  image: Image,
  kernel: Kernel,
  files: ModuleFile[],
  dep: Map<string, string>,
): Promise<boolean> {
  const unlisted = files.filter(({ path }) => !dep.has(path));
  if (files.length - unlisted.length !== dep.size) return false;
  if (unlisted.length === 0) return true;

  // An unlisted file must be the loser of two with one name, and only depmod can say which loses.
  const contested = new Set(unlisted.map(({ name }) => name));
  const rivals = files.filter(({ name }) => contested.has(name));
  if (rivals.length - unlisted.length !== contested.size) return false;
  const winners = parseModulesDep((await buildIndex(image, kernel, rivals)).get("modules.dep"));
  return [...winners.keys()].every((path) => dep.has(path));
}

/** Whether the kernel has a module of this name, as a file or built in. */
export function hasModule(catalog: Catalog, name: string): boolean {
  return catalog.modules.has(name) || isBuiltIn(catalog, name);
}

export function isBuiltIn(catalog: Catalog, name: string): boolean {
  return !catalog.modules.has(name) && (catalog.builtin.has(name) || catalog.builtinInfo.has(name));
}

/** Whether the kernel was built with this module, and the image no longer has it. */
export function wasPruned(catalog: Catalog, name: string): boolean {
  return catalog.shipped.has(name) && !hasModule(catalog, name);
}
