import type { Catalog } from "../modules/catalog.ts";
import { readElves } from "../modules/contents.ts";
import { type Loaded, loadedModules } from "../modules/loaded.ts";
import { type Modinfo, readModinfo } from "../modules/modinfo.ts";
import { signatureFields } from "../modules/signature.ts";
import { readSymbols, type Symbols } from "../modules/symbols.ts";
import { ActiveStore } from "../selection/active/store.ts";
import { builtinFields, fileFields, type Parameter, parametersOf } from "./fields.ts";

/** What the indexes and the image's records say of a module. */
export interface ModuleSummary {
  name: string;
  builtin: boolean;
  /** Relative to the kernel's module folder. Absent for a built-in module, as is its size on disk. */
  path?: string;
  bytes?: number;
  /** Both are direct or not. */
  dependencies: string[];
  dependents: string[];
  package?: string;
  /** Its entry in modules.active. */
  references?: { static: boolean; count: number; owners: string[] };
  /** Present only on a live root that runs this kernel. */
  loaded?: Loaded | false;
}

export interface ModuleDetails extends ModuleSummary {
  /** As modinfo has them, but for the parameters. */
  fields: Record<string, string[]>;
  parameters: Parameter[];
  symbols: { exported: string[]; needed: string[] };
}

export interface Inspection<Module> {
  schema: 1;
  kernels: { version: string; modules: Module[] }[];
}

type Owners = ReadonlyMap<string, { name: string }>;

export function summarise(catalog: Catalog, names: string[], owners: Owners): ModuleSummary[] {
  const { image } = catalog;
  const dependents = new Map(names.map((name) => [name, [] as string[]]));
  for (const name of [...catalog.modules.keys()].sort())
    for (const dependency of catalog.dependencies(name)) dependents.get(dependency)?.push(name);
  const references = new ActiveStore(image).of(catalog);
  const loaded = loadedModules(image, catalog);
  return names.map((name) => {
    const module = catalog.modules.get(name);
    const entry = references.get(name);
    return {
      name,
      builtin: !module,
      path: module?.path,
      bytes: module?.bytes,
      dependencies: catalog.dependencies(name).toSorted(),
      dependents: dependents.get(name) ?? [],
      package: module && owners.get(module.file)?.name,
      references: entry && { static: entry.isStatic, count: entry.plain + entry.owners.length, owners: entry.owners },
      loaded: module && loaded && (loaded.get(catalog.loadedNames.get(name) ?? name) ?? false),
    };
  });
}

export async function addDetails(catalog: Catalog, summaries: ModuleSummary[]): Promise<ModuleDetails[]> {
  const files = summaries.flatMap(({ name }) => catalog.modules.get(name) ?? []);
  const contents = new Map<string, { info: Modinfo; symbols: Symbols }>();
  await readElves(catalog.image, files, (module, elf, bytes) => {
    const info = [...fileFields(catalog.image, catalog, module), ...readModinfo(elf), ...signatureFields(bytes)];
    contents.set(module.name, { info, symbols: readSymbols(elf) });
  });
  return summaries.map((summary) => {
    const { name } = summary;
    const { info = builtinFields(name, catalog.builtinInfo.get(name)), symbols } = contents.get(name) ?? {};
    const fields: ModuleDetails["fields"] = Object.create(null);
    for (const [key, value] of info.filter(([each]) => each !== "parm" && each !== "parmtype")) {
      fields[key] ??= [];
      fields[key].push(value);
    }
    const sorted = (side: keyof Symbols): string[] => [...(symbols?.[side].keys() ?? [])].sort();
    return {
      ...summary,
      fields,
      parameters: parametersOf(info),
      symbols: { exported: sorted("exported"), needed: sorted("needed") },
    };
  });
}
