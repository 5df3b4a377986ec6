import type { Catalog } from "../modules/catalog.ts";
import type { ModuleFile } from "../modules/kernels.ts";
import type { Modinfo } from "../modules/modinfo.ts";
import { byText } from "../support/text.ts";
import type { Closure } from "./closure.ts";

/** One kernel's plan, with all that it was made from. */
export interface KernelOutcome {
  catalog: Catalog;
  closure: Closure;
  /** The .modinfo of every kept module. */
  infos: ReadonlyMap<string, Modinfo>;
  /** False under `--no-infer`. */
  infers: boolean;
  /** With the files that a kept one hides: removing a DKMS package must leave the kernel's own module. */
  kept: ModuleFile[];
  removed: ModuleFile[];
}

export function outcomeOf(
  catalog: Catalog,
  closure: Closure,
  infos: ReadonlyMap<string, Modinfo>,
  infers: boolean,
): KernelOutcome {
  const byPath = (a: ModuleFile, b: ModuleFile): number => byText(a.path, b.path);
  const modules = [...catalog.modules.values(), ...catalog.shadowed];
  return {
    catalog,
    closure,
    infos,
    infers,
    kept: modules.filter(({ name }) => closure.needed.has(name)).sort(byPath),
    removed: modules.filter(({ name }) => !closure.needed.has(name)).sort(byPath),
  };
}
