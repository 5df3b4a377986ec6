import type { Image } from "../image/image.ts";
import { remembered } from "../support/remembered.ts";
import { step } from "../support/trace.ts";
import type { Warn } from "../support/warnings.ts";
import { AliasTable } from "./aliases.ts";
import { configFiles, WATCH_CONFIG } from "./config-files.ts";
import { buildIndex, parseModulesDep } from "./depmod.ts";
import { indexableFiles } from "./depmod-config.ts";
import { type Kernel, listedModules, type ModuleFile, preloadModuleFiles } from "./kernels.ts";
import { goesWithoutIndex } from "./loader.ts";
import { type Modinfo, parseBuiltinModinfo, valuesOf } from "./modinfo.ts";
import { type ModprobeConfig, parseModprobeConfig } from "./modprobe-config.ts";
import { moduleName, moduleNames } from "./names.ts";
import { removedFrom } from "./removed.ts";
import { IndexFiles, openModules, StoredIndex } from "./stored-index.ts";

/** All that modprobe on the device would know about one kernel. */
export interface Catalog extends Kernel {
  image: Image;
  /** By name: the files that modprobe would load. */
  modules: Map<string, ModuleFile>;
  /** Files that lose to another of the same name. */
  shadowed: ModuleFile[];
  /** By name, what those say of themselves. One takes over when the file that hides it is removed. */
  shadowedInfo: Map<string, Modinfo>;
  /** The name that lsmod shows for a module whose file was renamed, such as `nvidia` for `nvidia_current`. */
  loadedNames: Map<string, string>;
  /** The modules that `name` can't be loaded without, direct or not. */
  dependencies(name: string): readonly string[];
  /** Built-in modules, each with the path that it would have. */
  builtin: Map<string, string>;
  builtinInfo: Map<string, Modinfo>;
  /** What the kernel was built with, pruned since or not, each with its path. With no modules.order, only what was noted as pruned. */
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
  // What needs no list of the files is read while that is made.
  const listed = preloadModuleFiles(image, kernel);
  const shipped = listedModules(image, kernel, "modules.order");
  const builtin = listedModules(image, kernel, "modules.builtin");
  const indexFiles = new IndexFiles(image, kernel);
  const builtinInfo = parseBuiltinModinfo(indexFiles.get("modules.builtin.modinfo")?.toString() ?? "");
  await listed;
  const files = indexableFiles(image, kernel);
  const stored = new StoredIndex(image, kernel, files, indexFiles);
  const verdict = await stored.verdict();
  // A module that is where the kernel's build put it has its file's name, and was there when depmod ran.
  const isAdded = ({ name, path }: ModuleFile): boolean =>
    !path.startsWith(shipped.get(name) ?? (shipped.size > 0 ? "\0" : "kernel/"));
  const sample = verdict === "sound" ? [] : stored.sample();
  const opened = await openModules(image, [...sample, ...files.filter(isAdded)]);
  const isDoubted = verdict === "stale" || [...opened].some(([module, own]) => !stored.describes(module, own));
  const index = isDoubted ? await buildIndex(image, kernel, files) : indexFiles;
  const indexText = (name: string): string => index.get(name)?.toString() ?? "";
  const dep = isDoubted ? parseModulesDep(index.get("modules.dep")) : indexFiles.dep;

  const modules = new Map<string, ModuleFile>();
  const shadowed: ModuleFile[] = [];
  for (const file of files) {
    if (dep.has(file.path)) modules.set(file.name, file);
    else shadowed.push({ ...file, isShadowed: true });
  }
  const shadowedInfo = new Map<string, Modinfo>();
  for (const [{ name }, { info }] of await openModules(image, shadowed))
    shadowedInfo.set(name, [...(shadowedInfo.get(name) ?? []), ...info]);
  const loadedNames = new Map<string, string>();
  for (const [{ name, path }, { info }] of opened) {
    const [own = name] = valuesOf(info, "name").map(moduleName);
    if (own !== name && dep.has(path)) loadedNames.set(name, own);
  }

  const builtinAliasLines = (): string =>
    [...builtinInfo]
      .flatMap(([name, info]) => valuesOf(info, "alias").map((alias) => `alias ${alias} ${name}\n`))
      .join("");
  // The drivers of one family have the same line.
  const lists = new Map<string, string[]>();
  const namesIn = (line: string): string[] => remembered(lists, line, () => moduleNames(line.match(/\S+/g) ?? []));
  return {
    ...kernel,
    image,
    modules,
    shadowed,
    shadowedInfo,
    loadedNames,
    dependencies: (name) => namesIn(dep.get(modules.get(name)?.path ?? "") ?? ""),
    builtin,
    builtinInfo,
    shipped: shipped.size > 0 ? shipped : removedFrom(image, kernel),
    aliases: new AliasTable(() => indexText("modules.alias")),
    builtinAliases: new AliasTable(builtinAliasLines),
    symbols: new AliasTable(() => indexText("modules.symbols")),
    config: parseModprobeConfig(
      [
        // kmod 30 reads `.alias` files too, which its manual leaves out.
        ...configFiles(image, "modprobe.d", [".conf", ".alias"]).filter(({ path }) => path !== WATCH_CONFIG),
        ...["modules.softdep", "modules.weakdep"].map((name) => ({ path: name, text: indexText(name) })),
      ],
      warn,
    ),
    wasStale: isDoubted && !goesWithoutIndex(image, kernel) && stored.differsFrom(index),
  };
}

/** The modules that load under this name, although their files have another. */
export function renamedFrom({ loadedNames }: Catalog, name: string): string[] {
  return loadedNames.size === 0 ? [] : [...loadedNames.keys()].filter((file) => loadedNames.get(file) === name).sort();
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
  return catalog.shipped.has(name) && !hasModule(catalog, name) && renamedFrom(catalog, name).length === 0;
}
